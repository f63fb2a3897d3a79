/* SPDX-License-Identifier: MIT */
/* Raw ICMP sockets for asking. Opening one leaves CAP_NET_RAW effective. */
#pragma once

#include "base/notes.h"
#include "host/icmp_socket.h"
#include "querier/pending.h"
#include "querier/plan.h"
#include "wire/request.h"

/* Both return a socket, or -1. The first hears only `link`, unless that is 0. */
int transport_open(int family, int link, struct error *error);
int transport_open_for(const struct plan *plan, struct error *error);

/* Closes those that are not -1. */
void transport_close(const int *fds, size_t count);

/* Returns 0 or an errno value. A message for which there is no room is lost, as on the wire. */
int transport_send(int fd, const struct address *source, const struct endpoint *to,
		   const uint8_t *message, size_t size);

/* Enters a request and sends it, likewise. */
int transport_ask(int fd, struct pending *pending, const struct plan *plan,
		  const struct address *source, const struct endpoint *to, enum question question);

/* Notes that some protocol's packets can't be sent, unless only this one was lost. */
void transport_note_failure(struct notes *troubles, const char *protocol, int failure);

/* Hands over the packets that wait, but not so many that a flood could keep us from the clock. */
typedef void transport_handler(const struct icmp_packet *packet, void *context);
void transport_receive(int fd, int family, struct icmp_inbox *inbox, transport_handler *handler,
		       void *context);

/* Reads a packet, and finds the request that has its nonce. May return NULL. */
const struct pending_request *transport_match(const struct pending *pending,
					      const struct icmp_packet *packet,
					      struct response *response);
