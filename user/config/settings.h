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

/* The options given on the command line. They are kept, since they win again at each reload. */
struct flags;
struct option_spec;

struct flags *flags_new(void);
void flags_free(struct flags *flags);

/* Both check what they can without reading a file. Paths start at the present working directory. */
int flags_add(struct flags *flags, const struct option_spec *option, const char *value,
	      struct error *error);
int flags_set_config(struct flags *flags, const char *path, struct error *error);

/*
 * Reads the configuration and proxy files afresh. On failure there is nothing to free. Needs no
 * privileges, and does not depend on the working directory. With a NULL interface it gives the
 * general settings, and checks the proxy files of all sections as well.
 */
int settings_load(struct settings *settings, const struct flags *flags, const char *interface,
		  struct error *error);
void settings_free(struct settings *settings);
