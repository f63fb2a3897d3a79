/* SPDX-License-Identifier: MIT */
/* How the nodes that a round has found differ from those that are known. Pure. */
#pragma once

#include "cli/scan_nodes.h"

enum node_event {
	NODE_LISTED, /* nothing is being compared */
	NODE_NEW,
	NODE_GONE,
	NODE_RENAMED,
	NODE_MOVED,
};

/* The words are an interface. */
extern const char *const node_events[];

/* A line of the output. */
struct scan_line {
	const struct scan_node *node;
	enum node_event event;
	const struct scan_node *previous; /* if it is renamed or moved */
};

/* Starts zeroed. It borrows the nodes. */
struct scan_lines {
	struct scan_line *list;
	size_t count;
};

void scan_lines_add(struct scan_lines *lines, struct scan_line line);

struct known_node {
	struct scan_node node;
	bool asked;   /* directly, in this round; set by the caller */
	bool doubted; /* it seemed changed in the last round, and counts as such if it does again */

	/* Set by changes_find(). */
	const struct scan_node *match;
	bool changed;
};

/* Starts zeroed. */
struct known_nodes {
	struct known_node *list;
	size_t count;
	bool takes_first_names; /* any name for a node that had none is a change */
	bool asked_less;        /* the nodes are from a release that had fewer ways to get a name */
};

/* Takes the node over. */
void known_add(struct known_nodes *known, struct scan_node node);
void known_free(struct known_nodes *known);

/* Adds a line for each change that is sure. Returns whether some node is in doubt. */
bool changes_find(struct known_nodes *known, const struct scan_nodes *found,
		  struct scan_lines *lines);

/* After that, and once its lines are printed: those changes will not be found again. */
void changes_accept(struct known_nodes *known, const struct scan_nodes *found);

/* Whether a node lacks an address that it had, and that is not just an old temporary one. */
bool node_has_lost(const struct scan_node *node, const struct node_address *address);
