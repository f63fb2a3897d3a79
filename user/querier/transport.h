/* SPDX-License-Identifier: MIT */
/* The querier's raw sockets, and the requests that it has sent on them. */
#pragma once

#include "base/notes.h"
#include "querier/neighbours.h"
#include "querier/plan.h"
#include "querier/step_loop.h"

/* A retry is a request with a nonce of its own, so round-trip times are exact. */
struct sent_request {
	struct request request;
	uint64_t sent_ns;
	void *owner; /* who asked, or NULL */
};

struct transport {
	const struct inventory *inventory;
	int family; /* of the NI socket */
	/* Each socket is -1 until it is opened. */
	int ni;                /* for queries and echoes */
	int icmp6, icmp4, arp; /* for probes: solicitations, and echoes that check an address */
	struct sent_request *sent;
	size_t sent_count;
	size_t packets_sent;
	size_t ni_sends, ni_unbuffered; /* on the NI socket: all, and those that met ENOBUFS */
	struct index by_nonce;
};

/* Gets a reply or an error that has the nonce of a request of ours. */
typedef void response_handler(const struct sent_request *sent, const struct response *response,
			      const struct address *sender, void *context);

void transport_init(struct transport *transport, const struct inventory *inventory);
/* It can be repeated. */
void transport_close(struct transport *transport);

/*
 * Opening takes CAP_NET_RAW, and leaves it effective. For probes, it opens the sockets of a family
 * if they are missing. They receive only on `only_link`, unless that is 0.
 */
int transport_open_ni(struct transport *transport, const struct plan *plan, struct error *error);
int transport_open_probes(struct transport *transport, int family, int only_link,
			  struct error *error);

/* Gives the NI socket the source that the plan calls for, if any. It can be repeated. */
int transport_bind_ni(const struct transport *transport, const struct plan *plan,
		      struct error *error);

/*
 * These return 0 or an errno value. A request for which the kernel has no room counts as sent, and
 * lost. A zeroed `source` leaves the choice to the kernel. For a solicitation, see arp_solicit().
 */
int transport_ask(struct transport *transport, const struct plan *plan,
		  const struct address *source, const struct request *request, void *owner);
int transport_ping(struct transport *transport, const struct address *source,
		   const struct endpoint *to);
int transport_solicit(struct transport *transport, const struct link *link,
		      const struct address *source, const struct address *target);

/*
 * Both hand over what waits, but not so much that a flood could hold up the timers. The probes'
 * sockets get the responses to all echoes, also to those of transport_ask().
 */
void transport_receive_ni(const struct transport *transport, response_handler *on_response,
			  void *context);
void transport_receive_probes(const struct transport *transport, claim_handler *on_claim,
			      response_handler *on_echo, void *context);

void transport_discard_probes(const struct transport *transport); /* but ARP */
void transport_watch_probes(const struct transport *transport, struct step_loop *loop);

/* Fails if the kernel had room for no request at all, so that silence says nothing of the peers. */
int transport_check_sent(const struct transport *transport, struct error *error);

/* Responses to the requests sent so far will be ignored. */
void transport_forget_requests(struct transport *transport);

/* Notes that some protocol's packets can't be sent, unless only this one was lost. */
void note_send_failure(struct notes *notes, const char *protocol, int failure);
