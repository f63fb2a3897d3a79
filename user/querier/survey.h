/* SPDX-License-Identifier: MIT */
/* Carries out a plan: finds the nodes, and holds a paced conversation with each. */
#pragma once

#include "querier/peers.h"

/* Is called at least ten times a second. Returning false ends the survey with what it has. */
typedef bool survey_observer(const struct plan *plan, const struct peers *peers,
			     uint64_t elapsed_ms);

/*
 * Fills a list of peers that the caller frees, also on failure. It takes CAP_NET_RAW, and leaves
 * the process with no capabilities.
 */
int survey_run(struct peers *peers, const struct plan *plan, survey_observer *observer,
	       struct error *error);
