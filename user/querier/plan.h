/* SPDX-License-Identifier: MIT */
/* Whom to ask, on which links and subnets, what, and for how long. */
#pragma once

#include "rules/inventory.h"
#include "wire/request.h"

enum {
	PLAN_LINKS_MAX = 64,
	SUBNETS_MAX = 16,
	LINK_TEXT_SIZE = TEXT_ESCAPED_SIZE(IF_NAMESIZE),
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
	uint64_t matched_links; /* bit N: a pattern brought link N, and it was not named */
	struct address source;  /* zeroed leaves the choice to the kernel */

	unsigned int questions; /* a set of Qtypes; empty if there is no IPv6 to ask by */
	struct subject subject;
	struct name name_as_typed; /* in UTF-8, where the subject has IDNA's A-labels */
	uint16_t flags;            /* for Node Addresses */
	bool first_only;           /* the first node to reply is the result */
	bool ni_only;              /* no other protocol is asked */
	bool crowded;              /* very many plans run at once */

	/* What a scan searches by ARP. */
	bool sweep_subnets; /* the link's own */
	const struct prefix *ranges;
	size_t range_count;

	uint32_t listen_ms;  /* for nodes to turn up */
	uint32_t timeout_ms; /* for a node's first reply */
	uint32_t grace_ms;   /* for the rest, once it has shown that it is there */
	uint32_t retry_ms;   /* before the first retry; it doubles with each */
};

static inline bool plan_sweeps(const struct plan *plan)
{
	return plan->sweep_subnets || plan->range_count;
}

/* Its link, or 0 if it has none or several. */
static inline int plan_only_link(const struct plan *plan)
{
	return plan->link_count == 1 ? plan->links[0] : 0;
}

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

/*
 * The same for the scan of the links that these names and patterns give. With none it is the only
 * link, for which IPv4 will do if `or_ipv4` is set.
 */
int plan_for_links(struct plan *plan, char *const *words, size_t count, bool or_ipv4,
		   struct error *error);

/* Reads an address or a name. */
int plan_set_subject(struct plan *plan, const char *text, struct error *error);

/* Makes the plan listen for as long as a responder may delay its reply to a multicast query. */
void plan_await_delayed_replies(struct plan *plan);
bool plan_awaits_delayed_replies(const struct plan *plan);

/* Where a link is in `links`, or `link_count`. */
size_t plan_link_position(const struct plan *plan, int index);

struct subnet {
	struct prefix prefix;
	const struct host_address *own; /* our address to ask it from */
};

/* Starts zeroed. None lies within another. */
struct subnets {
	struct subnet *list;
	size_t count;
};

/* Those of a family, but for IPv6's link-local one. Returns false if some did not fit. */
bool subnets_find(struct subnets *subnets, const struct inventory *inventory,
		  const struct link *link, int family);
