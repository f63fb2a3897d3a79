/* SPDX-License-Identifier: MIT */
/* The result of `scan`, and the ways to print it. */
#pragma once

#include "host/vendors.h"
#include "querier/census.h"

struct scan_result {
	const struct census *census;
	struct listing listing;
	struct vendor *vendors; /* for each node */
};

void print_scan_table(const struct scan_result *result);
void print_scan_json(const struct scan_result *result);

/* On standard error: the names and addresses that several nodes claim. */
void warn_of_conflicts(const struct scan_result *result);
