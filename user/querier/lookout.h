/* SPDX-License-Identifier: MIT */
/* The pause between the rounds of `scan --watch`. It looks out for changes, at little cost. */
#pragma once

#include "querier/scan_set.h"

/* Returns when the next round is due. With `hurry`, that is as soon as the rate allows. */
void lookout_wait(struct scan_set *set, bool hurry);
