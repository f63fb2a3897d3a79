/* SPDX-License-Identifier: MIT */
/* The one table of options behind the flags of `attach`, its help and the configuration file. */
#pragma once

#include "config/settings.h"
#include "config/trace.h"

enum {
	OPTION_COUNT = 16,
	MULTICAST_DELAY_MAX_MS = 600000,
};

/* One source of options, laid over those before it: general settings, a section or the flags. */
struct level {
	struct settings *settings;
	const char *directory; /* absolute; where relative paths start */
	/* The first item that a level gives replaces the list of the levels below. */
	bool has_names;
	bool has_allow;
	struct trace *trace; /* or NULL */
	struct origin origin;
};

struct option_spec {
	const char *name;
	const char *argument; /* as help shows it */
	const char *help;
	int (*parse)(struct level *level, const char *value, struct error *error);
	bool is_list;        /* the value has items, which parse() gets one by one */
	const char *implied; /* the value when none is given, or NULL if one is needed */
};

extern const struct option_spec options[OPTION_COUNT];

/* Ignores case, and takes '_' for '-'. Returns NULL if there is no such option. */
const struct option_spec *option_find(const char *name);

/* `value` is NULL where none was given. */
int option_apply(const struct option_spec *option, struct level *level, const char *value,
		 struct error *error);

/* Call these before the first level and after the last. */
void options_begin(struct settings *settings);
int options_end(struct settings *settings, struct error *error);

/* Symbolic links are left as they are, so that a reload follows them anew. */
int path_from(char joined[PATH_MAX], const char *directory, const char *path, struct error *error);
