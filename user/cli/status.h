/* SPDX-License-Identifier: MIT */
/* What `status` has found, and its two forms for people. */
#pragma once

#include <time.h>

#include "cli/links.h"
#include "cli/sets.h"

struct status_row {
	struct link_status status; /* it has no JSON if the link is unserved */
	struct link link;
	bool named;   /* by the command that attached it, which does not follow that name */
	bool counted; /* `answered` is known */
	uint64_t answered;
};

struct host_status {
	struct status_row *rows;
	size_t count;
	size_t by_health[HEALTH_COUNT];
	struct sets_summary sets;
	struct reload_result reload; /* the worst of the links' */
	bool has_old_release;        /* which keeps no record of reloads */
};

void status_print_summary(const struct host_status *host);
void status_print_detail(const json_t *status);

/* "LABEL: ", in bold on a terminal. */
void status_print_label(const char *indent, const char *label);

struct string status_describe_reload(time_t time, bool failed);
