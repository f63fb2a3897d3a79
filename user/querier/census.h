/* SPDX-License-Identifier: MIT */
/* The part of a scan that is not NI: finding addresses, checking whose they are, and naming. */
#pragma once

#include "querier/census_state.h"

/* Takes CAP_NET_RAW, and sends nothing yet. Close it also on failure. */
int census_open(struct census *census, struct peers *peers, const struct plan *plan,
		struct error *error);
void census_close(struct census *census);

/* The result, once a survey with its `companion` has ended. */
void census_list(struct census *census, struct listing *listing);
