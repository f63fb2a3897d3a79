/* SPDX-License-Identifier: MIT */
/* What the commands that ask share: options, warnings, and printing their nodes. */
#pragma once

#include <net/if.h>

#include "base/text.h"
#include "querier/querier.h"

/* Conntrack also takes a reply for invalid if its Code is not that of the query. */
#define FIREWALL_HINT_UNICAST "a firewall on this host may drop the reply as conntrack-invalid"

enum {
	ENDPOINT_TEXT_SIZE = ADDRESS_TEXT_SIZE + LINK_TEXT_SIZE,
};

/* The `read` of --timeout, for a uint32_t. */
int read_timeout(const char *command, const char *text, void *timeout_ms);

/* Prints why a plan could not be started, and returns the exit status that errno calls for. */
int report_bad_plan(const char *command, const struct error *error);

void warn_of_notes(const struct notes *notes);

/* Of what a run had to leave out. */
void warn_of_limits(const struct querier_set *set);

/* NULL if it has no MAC. */
const char *mac_text(const struct peer *peer, char text[MAC_TEXT_SIZE]);

/* With a zone if it needs one, so that it can be pasted into other commands. */
const char *endpoint_text(const struct endpoint *at, char text[ENDPOINT_TEXT_SIZE]);

/* For scripts. */
json_t *json_name(const struct name *name);
json_t *json_node(const struct peer *peer, const struct plan *plan);

/* An array is printed an item at a time, since a tree of them all would be large. This frees it. */
void print_json_item(json_t *object, size_t *count);
void end_json_items(size_t count);

/* What a search for a name tried and saw, as the end of a sentence, when no node had the name. */
void describe_search(struct string *text, const struct peers *peers, const struct plan *plan);
