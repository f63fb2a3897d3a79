/* SPDX-License-Identifier: MIT */
/*
 * The sources of names besides NI, and the client that asks them all and sends nothing beyond a
 * link. A source decides what it sends, in how many rounds, and which replies it believes.
 */
#pragma once

#include "base/notes.h"
#include "querier/claims.h"
#include "querier/step_loop.h"
#include "querier/tcp.h"
#include "rules/inventory.h"

enum {
	NAME_QUERIES_MAX = 32768,
};

struct name_client;

/*
 * What is wanted of one source on one link: the name of `address`, or the addresses of `name`. With
 * both, only the node at that address is asked about the name.
 */
struct name_query {
	const struct name_source *source;
	const struct link *link;
	int family;
	const struct host_address *own; /* to send from, or NULL */
	struct address address;
	const struct name *name; /* or NULL. It outlives the client */
	bool repeat;             /* `address` was asked about before, and no source gave a name */
	bool last_resort; /* nobody has answered, so ask also what the protocol advises against */
	uint16_t id;      /* set by name_client_remember(); never 0 */
	uint32_t key;     /* the source's own, for a reply that has no id; see `by_key` */
	void *data;       /* the source's own, such as what an earlier round has brought */
};

/* A message from a source's port, to this host or to one of the source's groups. */
struct name_packet {
	const struct name_source *source;
	const struct link *link;
	struct address sender;
	const uint8_t *bytes;
	size_t size;
	bool to_group, to_link_local, by_tcp;
};

struct name_source {
	const char *label; /* for people */
	const char *key;   /* for JSON */
	uint16_t port;
	const char *reply_groups[2]; /* to join at that port, if nodes send replies there */

	/* Starts on a query, or does nothing if the protocol can't ask that. */
	void (*ask)(struct name_client *client, const struct name_query *query);
	/* Must be safe on any bytes. It may report claims, and send the queries of a next round. */
	void (*read)(struct name_client *client, const struct name_packet *packet);
	/* Frees a remembered query's `data`. May be NULL. */
	void (*release)(void *data);
	const void *details; /* for functions that several sources share */
};

/* In order of preference, and then NULL. */
extern const struct name_source *const name_sources[];

/* Only its label and key: the query loop asks by NI itself. */
extern const struct name_source ni_source;

/* 0 for NI, and more for each that is less preferred. */
size_t name_source_rank(const struct name_source *source);

/* Their labels, as in "A, B or C" when `last_separator` is " or ". */
struct string name_sources_text(const char *last_separator);

struct name_socket {
	int fd, family;
	const struct link *link;
	const struct name_source *group_of; /* or NULL for the one that every source sends from */
};

/* Starts zeroed, but for the first group of fields. */
struct name_client {
	const struct name_source *const *sources;
	const struct inventory *inventory;
	struct notes *notes;   /* gets what can't be sent */
	claim_handler *report; /* gets what the sources find */
	void *context;

	struct name_socket *sockets;
	size_t socket_count;
	struct name_query *queries; /* those that are remembered */
	size_t query_count;
	struct index by_id, by_key;
	struct tcp_exchanges tcp;
	size_t packets_sent;
};

/* Adds a link. That needs no privileges. A group that can't be joined only gets a note. */
int name_client_open(struct name_client *client, const struct link *link, struct error *error);
void name_client_close(struct name_client *client);

/* Has its sockets wake the loop's next run. TCP needs that too. */
void name_client_join_loop(struct name_client *client, struct step_loop *loop);

/* Asks every source, and returns how many packets that took. The client sets `family` and `own`. */
size_t name_client_ask(struct name_client *client, struct name_query query);

/* Gives the sources the packets that wait. */
void name_client_receive(struct name_client *client);

/* The rest is for the sources. */

/* Passes a query on in IPv6, and from each IPv4 subnet of its link. */
void name_client_spread(struct name_client *client, struct name_query query,
			void (*ask)(struct name_client *client, const struct name_query *query));

/* Whether its addresses show that no router has passed it on (RFC 6762, 11). */
bool name_client_is_local(const struct name_client *client, const struct name_packet *packet);

/* Gives a query a random id of its own, and keeps a copy. Notes why if it can't. */
bool name_client_remember(struct name_client *client, struct name_query *query);

/* The query with this id that the packet can answer, or NULL. Lasts until one is remembered. */
const struct name_query *name_client_find(const struct name_client *client,
					  const struct name_packet *packet, uint16_t id);

/* Sends a datagram to the source's port, on the query's link. */
void name_client_send(struct name_client *client, const struct name_query *query,
		      const struct address *to, const void *message, size_t size);

/* The same by TCP. It does nothing while too many connections are open. */
void name_client_send_tcp(struct name_client *client, const struct name_query *query,
			  const struct address *to, const void *message, size_t size);
