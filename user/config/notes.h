/* SPDX-License-Identifier: MIT */
/* Finds the sections, rules and settings that can't have the effect that they seem to ask for. */
#pragma once

#include "base/notes.h"
#include "config/config.h"
#include "config/hidden_links.h"
#include "config/selector.h"

/* One link, whose settings are valid. */
struct link_config {
	const struct config *config;
	const struct link_names *link; /* NULL for the general settings */
	const struct inventory *host;  /* with icmp4, it must have the addresses */
	size_t proxied_nodes;
	bool by_pattern;                   /* or by --all */
	bool alone;                        /* the flags are for this link only */
	const struct hidden_links *hidden; /* or NULL */
};

/* One of its notes, which a link that comes later may call for too. */
extern const char note_on_guests[];

void notes_on_link(const struct link_config *subject, struct notes *notes);

/* All that the words of a command or of a file may stand for. */
struct known_links {
	const struct inventory *host;
	const struct selector *selector;
	const struct used_names *used; /* of the links that are attached */
	size_t used_count;
	const struct hidden_links *hidden; /* or NULL */
};

/* On sections, on --exclude, and on the keys that choose links. */
void notes_on_names(const struct config *config, const struct known_links *known,
		    struct notes *notes);
