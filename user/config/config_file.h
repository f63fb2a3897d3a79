/* SPDX-License-Identifier: MIT */
/* The configuration file: `key = value` lines, general ones first and then sections for links. */
#pragma once

#include "base/lines.h"
#include "config/link_names.h"
#include "config/settings.h"
#include "config/trace.h"

struct config_file {
	const char *path; /* absolute */
	struct text_file text;
	unsigned int links; /* which of the words for the general settings were names of links */
};

/* Reads `file->path`, and validates it. The text is for free(), also after a failure. */
int config_file_load(struct config_file *file, struct error *error);

/* Validates the proxy files that any section names. */
int config_file_check_proxies(const struct config_file *file, struct error *error);

/*
 * Applies the general settings, and then the link's sections from the least exact to the most.
 * `link` and `trace` may be NULL.
 */
int config_file_apply(const struct config_file *file, const struct link_names *link,
		      struct settings *settings, struct trace *trace, struct error *error);

/* Hands over the heading of each section that is for links. */
typedef void section_visitor(void *context, const char *heading, const struct origin *origin);
void config_file_visit_sections(const struct config_file *file, section_visitor *visit,
				void *context);

/* Such as "global": it heads general settings, unless a link has that name. */
bool config_file_is_general_word(const char *heading);
