/* SPDX-License-Identifier: MIT */
/* The result of `scan`, and the ways to print it. */
#pragma once

#include "host/vendors.h"
#include "querier/scan.h"

struct scan_result {
	const struct scan *scan;
	struct scan_rows rows;
	struct vendor *vendors; /* for each row */
};

void print_scan_table(const struct scan_result *result);
void print_scan_json(const struct scan_result *result);

/* On standard error: the names and addresses that several nodes claim. */
void warn_of_conflicts(const struct scan_result *result);
