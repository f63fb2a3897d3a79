/* SPDX-License-Identifier: MIT */
/* The parts of the command `scan`. */
#pragma once

#include "cli/scan_changes.h"
#include "host/vendors.h"
#include "querier/scan_set.h"

enum {
	EXIT_CHANGED = 3,
};

/* What one round has found on all links. */
struct scan_result {
	const struct scan_set *set;
	struct scan_rows *rows; /* for each link */
	struct scan_nodes nodes;
};

void scan_result_init(struct scan_result *result, struct scan_set *set);
void scan_result_free(struct scan_result *result);

/*
 * On standard error: what is wrong on the links, and why the result may be incomplete. Returns
 * whether each link that was named has been scanned.
 */
bool scan_result_warn(const struct scan_result *result);

/* Gives each of a link's nodes its conflicts. With `warn` it prints them instead. */
void find_conflicts(const struct scan *scan, struct scan_node *nodes, size_t node_count, bool warn);

struct scan_output {
	enum {
		AS_TABLE,
		AS_JSON,
		AS_CSV,
	} format;
	bool shows_links, shows_changes;
	bool is_stream; /* it is printed many times, and each line has its time */
	bool cut_short; /* the scan was interrupted */
	bool has_begun; /* it has been printed before */

	/* Set by scan_print(). */
	const struct scan_lines *lines;
	const struct vendor *vendors; /* for each line */
	time_t time;
};

void scan_print(struct scan_output *output, const struct scan_lines *lines);

/* It calls one of these. */
void print_scan_table(const struct scan_output *output);
void print_scan_json(const struct scan_output *output);
void print_scan_csv(const struct scan_output *output);

/* Reads what `scan --json` printed, in this release or an earlier one. */
int scan_read_saved(struct known_nodes *known, const char *path, struct error *error);

/* --since and --watch. Both return the exit status. */
int scan_compare(struct scan_set *set, struct known_nodes *known, struct scan_output *output);
int scan_watch(struct scan_set *set, struct known_nodes *known, struct scan_output *output);
