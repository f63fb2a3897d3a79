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

	unsigned int questions; /* a set of Qtypes; empty if there is no IPv6 to ask by */
	struct subject subject;
	uint16_t flags;  /* for Node Addresses */
	bool first_only; /* the first node to reply is the result */
	bool ni_only;    /* no other protocol is asked */
	bool sweep;      /* the link's IPv4 subnets are searched too */

	uint32_t listen_ms;  /* for nodes to turn up */
	uint32_t timeout_ms; /* for a node's first reply */
	uint32_t grace_ms;   /* for the rest, once it has shown that it is there */
	uint32_t retry_ms;   /* before the first retry; it doubles with each */
};

/*
 * Starts a plan for ADDRESS, GROUP or NAME, each with an optional %ZONE. `interface` may be NULL.
 * Where a link is needed and none is named, a name is sought on all of them, and an address on
 * the only one. On failure errno is EINVAL if the arguments are at fault, and not the host.
 */
int plan_for_target(struct plan *plan, const char *target, const char *interface,
		    struct error *error);

/* The same for a NAME whose address is wanted. Unless `ni_only`, a link with only IPv4 will do. */
int plan_for_name(struct plan *plan, const char *target, const char *interface, bool ni_only,
		  struct error *error);

/* The same for the scan of a link. With `sweep`, one with only IPv4 will do. */
int plan_for_link(struct plan *plan, const char *interface, bool sweep, struct error *error);

/* Reads an address or a name. */
int plan_set_subject(struct plan *plan, const char *text, struct error *error);

/* Makes the plan listen for as long as a responder may delay its reply to a multicast query. */
void plan_await_delayed_replies(struct plan *plan);

/* Where a link is in `links`, or `link_count`. */
size_t plan_link_position(const struct plan *plan, int index);
