/* SPDX-License-Identifier: MIT */
/* Whether queries can arrive on a link and be answered, as far as the link itself decides that. */
#pragma once

#include "rules/inventory.h"
#include "rules/policy.h"

struct readiness {
	bool answers; /* anything, if only RFC 1788 */
	bool answers_ipv6;
	struct error cause; /* why not the latter; or empty */
};

/* The inventory must have the addresses. The kernel is asked for what it does not announce. */
void readiness_find(struct readiness *readiness, const struct inventory *inventory,
		    const struct link *link, const struct policy *policy);
