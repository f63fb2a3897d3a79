/* SPDX-License-Identifier: MIT */
/* The configuration file: `key = value` lines, general ones first and then sections for links. */
#pragma once

#include "base/lines.h"
#include "config/settings.h"

struct config_file {
	const char *path; /* absolute */
	struct text_file text;
};

/* What sections know a link by. */
struct link_names {
	const char *name;
	const char *former; /* the name that it was first in use under, or NULL */
	int index;          /* for its alternative names; 0 if it does not exist */
};

/* Validates all sections, and with `proxies` also the proxy files that they name. */
int config_file_check(const struct config_file *file, bool proxies, struct error *error);

/*
 * Applies the general settings, and then the link's sections from the least exact to the most.
 * `link` may be NULL.
 */
int config_file_apply(const struct config_file *file, const struct link_names *link,
		      struct settings *settings, struct error *error);
