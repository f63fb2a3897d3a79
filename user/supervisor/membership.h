/* SPDX-License-Identifier: MIT */
/* Keeps a link in the groups of the host's names and of the proxy's, and out of others. */
#pragma once

#include "supervisor/service.h"

void membership_join_own(struct service *service);
int membership_join_proxied(struct service *service, const struct profile *profile,
			    struct error *error);

/* After the links have changed, and twice a second. `renamed` is about the host. */
void membership_keep(struct service *service, bool renamed);

/* Asks the kernel, and joins again if it has forgotten a group without our hearing of it. */
void membership_verify(struct service *service);
