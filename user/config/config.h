/* SPDX-License-Identifier: MIT */
/*
 * The configuration: the flags of `attach`, and the file as it was read at one moment. Both are
 * parsed once, into assignments. A link's settings are its assignments, applied in order of rank.
 */
#pragma once

#include "base/lines.h"
#include "config/link_names.h"
#include "config/selector.h"
#include "config/settings.h"

#define DEFAULT_CONFIG_PATH "/etc/nixdp.conf"

/* One value, or one item of a list. */
struct assignment {
	enum setting setting;
	char *value;
	bool is_part;     /* of a longer list, so an error must name it */
	bool is_bad_line; /* `value` says why */
	const char *path; /* NULL for a flag */
	struct line_place line;

	/* These depend on the link, so only config_settings() sets them. */
	uint64_t rank;
	bool by_former_name; /* its section does not match the link's present name */
};

struct assignments {
	struct assignment *items;
	size_t count;
};

struct section {
	char *heading;   /* NULL for the lines before the first one */
	bool is_general; /* it is for all links */
	struct line_place line;
	struct assignments assignments;
};

/* The flags outlive a reading of the file, since they win again at each reload. */
struct flags;

/* For others to read. */
struct config {
	const struct flags *flags;
	const char *path; /* absolute; empty if there is no file */
	char *directory;
	struct text_file text;
	struct section *sections;
	size_t section_count;
};

/* Relative paths in flags start at the working directory of this moment. */
struct flags *flags_new(void);
void flags_free(struct flags *flags);

/* Both check what they can without reading a file. `value` is NULL where none was given. */
int flags_add(struct flags *flags, enum setting setting, const char *value, struct error *error);
int flags_set_config(struct flags *flags, const char *path, struct error *error);

/* Validates every section. The flags must outlive the result, which is NULL on failure. */
struct config *config_read(const struct flags *flags, struct error *error);
void config_free(struct config *config);

/* Reads the proxy files that any section names. */
int config_check_proxies(const struct config *config, struct error *error);

/*
 * A NULL link gives the general settings. No proxy file is read. Unless it is NULL, `applied` gets
 * the link's assignments in order. Its array is for free(), also after a failure.
 */
int config_settings(const struct config *config, const struct link_names *link,
		    struct settings *settings, struct assignments *applied, struct error *error);

/* Hands over each value that any section or flag gives the setting. */
void config_visit(const struct config *config, enum setting setting,
		  void (*visit)(void *context, const struct assignment *item), void *context);

/* Narrows --all by the keys `interfaces` and `exclude`. Returns whether that changed it. */
bool config_choose_links(const struct config *config, struct selector *selector);

/* What an item of those two keys stands for, or NULL if nothing. */
const char *assignment_link_pattern(const struct assignment *item);

/* Whether any section is for some links only. */
bool config_has_link_sections(const struct config *config);

/* Two values can fail in use. These add its line to the error. The first returns -1. */
int config_fail_proxy(const struct config *config, const struct link_names *link,
		      struct error *error);
void config_cite_mode(const struct config *config, const struct link_names *link,
		      struct error *error);

/* Such as "global": it heads general settings, unless a link has that name. */
bool heading_is_general_word(const char *heading);

/* The one that holds, or NULL if the default does. */
const struct assignment *assignments_last(const struct assignments *applied, enum setting setting);

/* The flag, or the file, line and setting. */
void assignment_describe(const struct assignment *assignment, struct string *text);
