/* SPDX-License-Identifier: MIT */
/* What the operator lets the responder say, and to whom. */
#pragma once

#include "ni_wire.h"
#include "rules/inventory.h"
#include "wire/dialect.h"

enum {
	POLICY_RULES_MAX = 128, /* of --allow and --deny together */
	POLICY_ALL_QTYPES = (1U << NI_QTYPE_COUNT) - 1,
	POLICY_SUBJECT_QTYPES = 1U << NI_QTYPE_NAME | 1U << NI_QTYPE_IPV6 | 1U << NI_QTYPE_IPV4,
};

enum multicast_policy {
	MULTICAST_ALL,
	MULTICAST_GROUPS,
	MULTICAST_OFF,
};

struct rule {
	struct prefix prefix;
	bool allow;
};

struct policy {
	/* The operator's rules, in any order. access_init() adds the defaults. */
	struct rule rules[POLICY_RULES_MAX];
	size_t rule_count;
	unsigned int qtypes; /* bit N allows Qtype N */
	bool refuse_silently;
	bool answer_privacy_addresses;
	bool hide_other_links; /* then a node's `hidden` must flag every link */
	bool icmp4;
	enum multicast_policy multicast;
	const struct dialect *dialect;
};

/*
 * Who may ask: the operator's rules and the defaults, as one list for one address family. The first
 * rule that holds the source decides. A source that none holds is denied.
 */
struct access {
	struct rule *rules;
	size_t count;
};

/* `link` is NULL for one that does not exist yet. */
void access_init(struct access *access, int family, const struct policy *policy,
		 const struct inventory *inventory, const struct link *link);
void access_free(struct access *access);

bool access_allows(const struct access *access, const struct address *source);

/* The one of `rules` that has the same prefix and verdict, or NULL. */
const struct rule *rule_find(const struct rule *rules, size_t count, const struct rule *rule);
