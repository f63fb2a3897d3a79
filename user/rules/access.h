/* SPDX-License-Identifier: MIT */
/* Who may ask: the operator's rules and the defaults, as one list for one address family. */
#pragma once

#include "rules/inventory.h"
#include "rules/policy.h"

/* The first rule that holds the source decides. A source that none holds is refused. */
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
