/* SPDX-License-Identifier: MIT */
/* The conversation with one node: what it has said, and what to ask it when. Pure. */
#pragma once

#include <net/ethernet.h>

#include "querier/answer.h"
#include "querier/plan.h"

#define NEVER_NS UINT64_MAX

/* From best to worst. */
enum node_status {
	NODE_ANSWERED,    /* at least one of the plan's questions */
	NODE_REFUSED,     /* it answered none, and refused at least one */
	NODE_UNHELPFUL,   /* it replied, but with unknown Qtypes or malformed data only */
	NODE_ECHO_ONLY,   /* it is there, but does not speak the protocol */
	NODE_UNREACHABLE, /* see `error` */
	NODE_SILENT,
	NODE_STATUS_COUNT,
};

struct node {
	struct endpoint at;
	struct address responder; /* the source of its first reply; differs if `at` is anycast */
	uint8_t mac[ETH_ALEN];
	bool has_mac;
	bool echoed;
	bool replied; /* to a query */
	bool replied_via_group;
	int error; /* an errno value that ended the conversation, or 0 */
	uint64_t rtt_ns;
	struct answer answers[QUESTION_OWN_NAME + 1];

	/* Sets of questions. */
	unsigned int wanted, sent, settled;
	uint64_t retry_interval_ns, retry_ns, deadline_ns;
};

/* How a reply came. */
struct arrival {
	enum question question;
	struct address source;
	bool via_group;
	uint64_t sent_ns, now_ns;
};

void node_init(struct node *node, const struct plan *plan, const struct endpoint *at);
void node_free(struct node *node);

/* The questions to send now. They count as sent. */
unsigned int node_take_questions(struct node *node, const struct plan *plan, uint64_t now_ns);

/* When it next has questions or gives up; NEVER_NS once the conversation is over. */
uint64_t node_next_ns(const struct node *node, uint64_t now_ns);

void node_hear(struct node *node, const struct plan *plan, const struct reply *reply,
	       const struct arrival *arrival);

/* The bytes that its answers take up. */
size_t node_size(const struct node *node);

enum node_status node_status(const struct node *node, const struct plan *plan);

/* Whether it is known to have answered for another node. */
bool node_is_proxy(const struct node *node, const struct plan *plan);

/* The first name that it gave in answer to this question, or NULL. */
const struct name *node_name(const struct node *node, enum question question);
