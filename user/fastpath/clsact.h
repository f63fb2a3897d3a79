/* SPDX-License-Identifier: MIT */
/* Our filter on a link's clsact or ingress qdisc. It has the last priority that there is. */
#pragma once

#include "fastpath/footprint.h"
#include "fastpath/position.h"

/* Whether someone else has a filter on the link's ingress. Needs no privileges. */
bool clsact_has_others(int link);

/* The id of our filter's program, or 0. */
uint32_t clsact_find(int link);

/* Replaces our filter in place, or adds it, with a qdisc if there is none. */
int clsact_attach(const struct hooks *hooks, int fd, struct error *error);
int clsact_detach(int link, struct error *error);

/* Once our filter has gone, deletes a qdisc that we made, or leaves it to those who use it. */
void clsact_tidy(int link, struct footprint *footprint);
