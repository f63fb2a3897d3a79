/* SPDX-License-Identifier: MIT */
/* A link's settings with its proxy file. Links whose settings come out equal share one profile. */
#pragma once

#include "base/list.h"
#include "config/config.h"
#include "rules/group_set.h"

/* A valid proxy file, as it was read. */
struct proxy_text {
	int fd; /* sealed memory: the text and a NUL */
	size_t size;
	size_t nodes;
	struct group_set groups;

	char *path;
	uint64_t version; /* the last that found the file like this */
	size_t users;
	LIST_ENTRY(proxy_text) others;
};

struct profile {
	uint64_t id;
	struct settings settings;
	struct proxy_text *proxy; /* or NULL */

	size_t users;
	LIST_ENTRY(profile) others;
};

/* Starts zeroed, but for the flags. */
struct profiles {
	const struct flags *flags;
	struct config *config;
	struct config *previous; /* until profiles_end_read() */
	uint64_t version;        /* counts the times that it was read */
	uint64_t last_id;
	LIST_HEAD(, profile) list;
	LIST_HEAD(, proxy_text) proxies;
};

/* Reads the configuration file afresh. After a failure the old one stays. */
int profiles_read(struct profiles *profiles, struct error *error);

/* Must follow each profiles_read() but the first. Unless `accepted`, it is undone. */
void profiles_end_read(struct profiles *profiles, bool accepted);

/*
 * By the file as it was last read. A proxy file is read when it is first needed after that. With a
 * NULL link it gives the general settings. NULL on failure.
 */
struct profile *profile_get(struct profiles *profiles, const struct link_names *link,
			    struct error *error);

struct profile *profile_hold(struct profile *profile);
void profile_put(struct profile *profile);
