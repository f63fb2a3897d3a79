/* SPDX-License-Identifier: MIT */
/* How one interface is to be served: defaults, then the configuration file, then flags. */
#pragma once

#include <limits.h>

#include "base/pattern.h"
#include "fastpath/mode.h"
#include "host/hostname.h"
#include "rules/policy.h"

#define DEFAULT_CONFIG_PATH "/etc/nixdp.conf"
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
