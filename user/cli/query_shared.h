/* SPDX-License-Identifier: MIT */
/* What the commands that ask share: running the querier at a terminal, and printing its nodes. */
#pragma once

#include <net/if.h>

#include "base/text.h"
#include "querier/querier.h"

/* Conntrack also takes a reply for invalid if its Code is not that of the query. */
#define FIREWALL_HINT_UNICAST "a firewall on this host may drop the reply as conntrack-invalid"

/* For when no reply to multicast has come. */
#define FIREWALL_HINT \
	"a firewall on this host that drops conntrack-invalid packets would hide replies to multicast"

enum {
	ENDPOINT_TEXT_SIZE = ADDRESS_TEXT_SIZE + TEXT_ESCAPED_SIZE(IF_NAMESIZE),
};

/* The `read` of --timeout, for a uint32_t. */
int read_timeout(const char *command, const char *text, void *timeout_ms);

/* Prints why a plan could not be started, and returns the exit status that errno calls for. */
int report_bad_plan(const char *command, const struct error *error);

/*
 * querier_run(), with progress on a terminal. SIGINT ends it early, with what it has. Returns -1
 * after printing an error.
 */
int run_querier(struct querier *querier);

void warn_of_notes(const struct querier *querier);

/* NULL if it has no MAC. */
const char *mac_text(const struct peer *peer, char text[MAC_TEXT_SIZE]);

/* With a zone if it needs one, so that it can be pasted into other commands. */
const char *endpoint_text(const struct endpoint *at, char text[ENDPOINT_TEXT_SIZE]);

/* For scripts. An array is printed a node at a time, since a tree of them all would be large. */
json_t *json_name(const struct name *name);
json_t *json_node(const struct peer *peer, const struct plan *plan);
void print_json_nodes(size_t count, json_t *(*node)(size_t position, const void *context),
		      const void *context);

/* What a search for a name tried and saw, as the end of a sentence, when no node had the name. */
void describe_search(struct string *text, const struct peers *peers, const struct plan *plan);
