/* SPDX-License-Identifier: MIT */
/* Whom to ask, what, and for how long. */
#pragma once

#include "wire/request.h"

enum {
	PLAN_LINKS_MAX = 64,
};

struct plan {
	enum plan_kind {
		PLAN_ADDRESS, /* one node */
		PLAN_GROUP,   /* the members of a multicast group */
		PLAN_NAME,    /* whoever answers for the subject, a name, on any of the links */
		PLAN_LINK,    /* every neighbour, whether it answers or not */
	} kind;
	struct address destination; /* unless PLAN_NAME */
	int links[PLAN_LINKS_MAX];  /* none leaves the choice to the routing table */
	size_t link_count;
	struct address source; /* zeroed leaves the choice to the kernel */

	unsigned int questions; /* a set of Qtypes */
	struct subject subject;
	uint16_t flags;  /* for Node Addresses */
	bool first_only; /* the first node to reply is the result */

	uint32_t listen_ms;   /* for nodes to turn up */
	uint32_t patience_ms; /* for a node's first reply */
	uint32_t grace_ms;    /* for the rest, once it has shown that it is there */
	uint32_t retry_ms;    /* before the first retry; it doubles with each */
};

/*
 * Starts a plan for ADDRESS, GROUP or NAME, each with an optional %ZONE. `interface` may be NULL.
 * Where a link is needed and none is named, a name is sought on all of them, and an address on
 * the only one. On failure errno is EINVAL if the arguments are at fault, and not the host.
 */
int plan_for_target(struct plan *plan, const char *target, const char *interface,
		    struct error *error);

/* Starts a plan for the scan of a link. */
int plan_for_link(struct plan *plan, const char *interface, struct error *error);

/* Reads an address or a name. */
int plan_set_subject(struct plan *plan, const char *text, struct error *error);

/* Makes the plan listen for as long as a responder may delay its reply to a multicast query. */
void plan_await_delayed_replies(struct plan *plan);
