/* SPDX-License-Identifier: MIT */
/* A link's status, as JSON. */
#pragma once

#include <jansson.h>

#include "worker/link.h"

/* One element of `nixdp status --json`. Call model_refresh() first. */
json_t *status_to_json(const struct worker_link *link);
