/* SPDX-License-Identifier: MIT */
/* What `query` and `scan` share: running a survey at a terminal, and printing its nodes. */
#pragma once

#include <net/if.h>

#include "base/text.h"
#include "querier/peers.h"

enum {
	MAC_TEXT_SIZE = sizeof("00:00:00:00:00:00"),
	ENDPOINT_TEXT_SIZE = ADDRESS_TEXT_SIZE + TEXT_ESCAPED_SIZE(IF_NAMESIZE),
	LINK_TEXT_SIZE = TEXT_ESCAPED_SIZE(IF_NAMESIZE),
};

/* Reads the value of --timeout. Returns EXIT_SUCCESS or, having said why, EXIT_USAGE. */
int parse_timeout(const char *command, const char *text, uint32_t *timeout_ms);

/*
 * survey_run(), with progress on a terminal. SIGINT ends it early, with what it has. Returns -1
 * after printing an error. The caller frees the list of peers either way.
 */
int run_survey(struct peers *peers, const struct plan *plan);

/* These return NULL where there is nothing to say. */
const char *link_text(int index, char text[LINK_TEXT_SIZE]);
const char *mac_text(const struct peer *peer, char text[MAC_TEXT_SIZE]);

/* With a zone if it needs one, so that it can be pasted into other commands. */
const char *endpoint_text(const struct endpoint *at, char text[ENDPOINT_TEXT_SIZE]);

/* For scripts. */
void print_nodes_json(const struct peers *peers, const struct plan *plan);

/* For people. */
void print_node_blocks(const struct peers *peers, const struct plan *plan);
void print_node_table(const struct peers *peers, const struct plan *plan);

/* Says on standard error why answers are missing, and what to try. */
void print_query_hints(const struct peers *peers, const struct plan *plan, const char *target);
