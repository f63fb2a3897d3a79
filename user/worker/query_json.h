/* SPDX-License-Identifier: MIT */
/* One query, as `nixdp monitor --json` shows it. */
#pragma once

#include <jansson.h>

#include "wire/query.h"

/* `time_ns` is monotonic. */
json_t *query_to_json(const char *path, uint64_t time_ns, const struct query *query,
		      enum ni_outcome outcome);
