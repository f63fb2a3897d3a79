/* SPDX-License-Identifier: MIT */
/* A link's status, as JSON. */
#pragma once

#include <jansson.h>

#include "worker/health.h"

/* One element of `nixdp status --json`. */
json_t *status_to_json(const struct link_state *served);
