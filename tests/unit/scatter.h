/* SPDX-License-Identifier: MIT */
/* Random policies that cut the addresses into many spans, and the sources that try them hardest. */
#pragma once

#include "rules/policy.h"

/* Fills the policy with IPv6 rules of any length, which lie apart, side by side or nested. */
void scatter_rules(struct policy *policy, size_t count);

/* The first or last address of the prefix, or the one beyond that. */
struct address edge_of(const struct prefix *prefix, bool last, bool beyond);
