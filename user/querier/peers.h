/* SPDX-License-Identifier: MIT */
/* The nodes that are asked by NI: what each has said, and what to ask it when. Pure. */
#pragma once

#include "base/clock.h"
#include "querier/claims.h"
#include "querier/plan.h"
#include "wire/answer.h"

/* From best to worst. */
enum peer_status {
	PEER_ANSWERED,    /* at least one of the plan's questions */
	PEER_REFUSED,     /* it answered none, and refused at least one */
	PEER_UNHELPFUL,   /* it replied, but with unknown Qtypes or malformed data only */
	PEER_ECHO_ONLY,   /* it is there, but does not answer NI */
	PEER_UNREACHABLE, /* see `error` */
	PEER_SILENT,
	PEER_STATUS_COUNT,
};

struct peer {
	struct endpoint at;
	struct address responder; /* the source of its first reply; differs if `at` is anycast */
	uint8_t mac[ETH_ALEN];
	bool has_mac;
	bool echoed;
	bool echoed_via_group;
	bool replied; /* to a query, and for the plan's subject */
	bool replied_via_group;
	bool in_group; /* it replied to an echo or a query to a group */
	int error;     /* an errno value that ended the asking, or 0 */
	uint64_t rtt_ns;
	struct answer answers[QUESTION_OWN_NAME + 1];

	/* Sets of questions. */
	unsigned int wanted, sent, settled;
	uint64_t first_sent_ns, retry_interval_ns, retry_ns, deadline_ns;
};

/* How a reply came. */
struct reply_arrival {
	enum question question;
	struct address source;
	bool via_group;
	uint64_t sent_ns, now_ns;
};

void peer_set_mac(struct peer *peer, const uint8_t mac[ETH_ALEN]);

/* The questions to send now. They count as sent. */
unsigned int peer_take_questions(struct peer *peer, const struct plan *plan, uint64_t now_ns);

/* When it next has questions or gives up; NEVER_NS once there is nothing to wait for. */
uint64_t peer_next_ns(const struct peer *peer, uint64_t now_ns);

enum peer_status peer_status(const struct peer *peer, const struct plan *plan);

/* Whether it is known to have answered for another node. */
bool peer_is_proxy(const struct peer *peer, const struct plan *plan);

/* Whether it is known to have answered for a name as itself. */
bool peer_owns_name(const struct peer *peer, const struct plan *plan);

/* Whether its IPv6 list is that of all its interfaces, since it gave none for this one. */
bool peer_listed_all_instead(const struct peer *peer);

/* Its answer to the question for addresses of this family, whatever the status. */
static inline const struct answer *peer_addresses(const struct peer *peer, int family)
{
	return &peer->answers[family == AF_INET ? QUESTION_IPV4 : QUESTION_IPV6];
}

/* The first name that it gave in answer to this question, or NULL. */
const struct name *peer_name(const struct peer *peer, enum question question);

enum {
	PEERS_MAX = 4096,
	PEERS_ANSWER_MIB_MAX = 8,
	PEERS_ANSWER_BYTES_MAX = PEERS_ANSWER_MIB_MAX << 20,
};

/* The nodes that were found, but did not answer for the subject. */
struct peer_counts {
	size_t asked, in_group, named, refused;
};

/* Starts zeroed. */
struct peers {
	struct peer *list;
	size_t count;
	size_t answer_bytes;
	bool overflowed; /* nodes or replies were ignored for lack of room */
	struct index by_endpoint;
	struct peer_counts others; /* set by peers_finish() */
};

void peers_free(struct peers *peers);

/* Both may return NULL. Pointers last until the next peers_add(), which also finds. */
struct peer *peers_find(const struct peers *peers, const struct endpoint *at);
struct peer *peers_add(struct peers *peers, const struct plan *plan, const struct endpoint *at);

/* How many have replied to a query. */
size_t peers_count_replies(const struct peers *peers);

/* A claim_handler that gives the peers their MACs. */
void peers_note_neighbour(const struct claim *neighbour, void *peers);

/* Keeps what a response says, while there is room, and adds the questions that it raises. */
void peers_note_response(struct peers *peers, struct peer *peer, const struct plan *plan,
			 const struct response *response, const struct reply_arrival *arrival);

/*
 * The neighbour table has an entry for each address of a machine. This flags, in an array for
 * free(), the peers that are only another address of some other peer.
 */
bool *peers_find_aliases(const struct peers *peers);

/* Orders by these names and then by address, with the nameless last. */
int peers_order(const struct peer *a, const struct name *a_name, const struct peer *b,
		const struct name *b_name);

/* Keeps and sorts the nodes that belong in a query's result. None can be found afterwards. */
void peers_finish(struct peers *peers, const struct plan *plan);
