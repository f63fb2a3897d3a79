/* SPDX-License-Identifier: MIT */
/* What `query` tells people of one target, once its peers are finished. */
#pragma once

#include "querier/targets.h"

/* `*count` is how many blocks have been printed, for all targets. */
void print_blocks(const struct target *target, size_t *count);

/* On standard error: what was tried and seen, and why answers are missing. */
void explain_missing_answer(const struct target *target);

/* Adds the hints on single types, which many targets may have in common. */
void collect_hints(const struct target *target, struct notes *hints);
