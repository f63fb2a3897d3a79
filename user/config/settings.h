/* SPDX-License-Identifier: MIT */
/* How one interface is to be served: defaults, then the configuration file, then flags. */
#pragma once

#include "fastpath/mode.h"
#include "rules/policy.h"
#include "rules/proxy.h"
#include "wire/name.h"

#define DEFAULT_CONFIG_PATH "/etc/nixdp.conf"
#define RATE_LIMIT_MAX 1000000000U

struct settings {
	enum mode mode;
	struct name names[NAMES_MAX]; /* none means the host name */
	size_t name_count;
	struct policy policy;
	uint32_t rate_limit; /* replies per second; 0 is no limit */
	uint32_t source_rate_limit;
	uint32_t multicast_delay_ms; /* the dialect's, unless one was given */
	char *user;
	char *config_path; /* the file that was read, or NULL */
	char *proxy_path;  /* or NULL */
	struct proxy *proxy;
};

void settings_free(struct settings *settings);
