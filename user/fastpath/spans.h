/* SPDX-License-Identifier: MIT */
/* Turns a list of rules into the spans of ni_policy.h. */
#pragma once

#include "ni_policy.h"
#include "rules/policy.h"

enum {
	SPANS_RULES_MAX = 256,
};

/*
 * Whether they fitted: at most SPANS_RULES_MAX rules, which allow NI_RANGES_MAX ranges. `grids` is
 * NULL, or an empty one for each scope.
 */
bool spans_write(struct ni_policy *policy, struct ni_grid *grids, const struct access *access);
