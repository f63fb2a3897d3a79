/* SPDX-License-Identifier: MIT */
/* A link's settings, and how a value in text changes them. config/settings.def lists them. */
#pragma once

#include <limits.h>

#include "base/pattern.h"
#include "fastpath/mode.h"
#include "host/hostname.h"
#include "rules/policy.h"

#define RATE_LIMIT_MAX 1000000000U

enum {
	HIDE_MAX = 32,
};

/* It owns no memory, so that it can be compared and sent to a worker as bytes. */
struct settings {
	enum mode mode;
	struct name names[NAMES_MAX]; /* none means the host name */
	size_t name_count;
	struct policy policy;
	char hide[HIDE_MAX][PATTERN_SIZE];
	size_t hide_count;
	uint32_t rate_limit; /* replies per second; 0 is no limit */
	uint32_t source_rate_limit;
	uint32_t multicast_delay_ms; /* the dialect's, unless one was given */
	char user[LOGIN_NAME_MAX];
	char config_path[PATH_MAX]; /* the file that was read, or empty */
	char proxy_path[PATH_MAX];  /* or empty */
};

static inline const struct name *settings_names(const struct settings *settings,
						const struct hostname *hostname, size_t *count)
{
	*count = settings->name_count ? settings->name_count : hostname->usable;
	return settings->name_count ? settings->names : &hostname->name;
}

static inline bool settings_hide_links(const struct settings *settings)
{
	return settings->hide_count || settings->policy.hide_other_links;
}

enum setting {
#define SETTING(id, ...) SETTING_##id,
#define FIELD(...)
#include "config/settings.def"
#undef SETTING
#undef FIELD
	SETTING_COUNT,
};

/*
 * Settings under construction. Values come in levels, the weakest first: the general settings, each
 * rank of sections, and the flags. Starts zeroed, as do the settings.
 */
struct draft {
	struct settings *settings;
	const char *directory;              /* absolute; where the level's relative paths start */
	bool given[SETTING_COUNT];          /* by any level */
	bool given_in_level[SETTING_COUNT]; /* by the present one */
};

enum list_kind {
	NOT_A_LIST,
	LIST_REPLACES, /* a level's items replace those of the levels before */
	LIST_ADDS_UP,  /* no level can drop an item, so a flag never undoes a denial by accident */
};

struct setting_spec {
	const char *key;
	const char *argument; /* as the help shows it; choices are in the order of their values */
	const char *default_value; /* or empty */
	const char *help;
	const char *implied; /* the value when none is given, or NULL if one is needed */
	enum list_kind list;
	bool chooses_links; /* it is about a set of links, so struct settings lacks it */
	bool obsolete;      /* it is for an old protocol, so the help shows it last */

	/* Either read() gives a number for the member at `offset`, or apply() does it all. */
	int (*read)(const struct setting_spec *spec, const char *value, struct error *error);
	size_t offset, size;
	int (*apply)(struct draft *draft, const char *value, struct error *error);
};

extern const struct setting_spec setting_specs[SETTING_COUNT];

/* Ignores case, and takes '_' for '-'. Returns SETTING_COUNT if there is no such key. */
enum setting setting_find(const char *key);

/* The word for the present value of a setting that stores a choice. */
struct string setting_choice(const struct settings *settings, enum setting setting);

void draft_begin_level(struct draft *draft, const char *directory);

/* Takes a value, or one item of a list. */
int draft_apply(struct draft *draft, enum setting setting, const char *value, struct error *error);

/* Applies the defaults of all that no level gave. */
int draft_finish(struct draft *draft, struct error *error);

bool value_is_none(const char *value); /* or no, off, false */

/* Visits the items of a list. It fails if there is none, and its error names a bad one. */
int value_split(const char *list,
		int (*visit)(void *context, const char *item, struct error *error), void *context,
		struct error *error);

/* Symbolic links are left as they are, so that a reload follows them anew. */
int path_from(char joined[PATH_MAX], const char *directory, const char *path, struct error *error);

/* The same, but the path is empty if the value means no file. */
int value_proxy_path(char path[PATH_MAX], const char *directory, const char *value,
		     struct error *error);
