/* SPDX-License-Identifier: MIT */
/* The command line's options, laid over the configuration file. */
#pragma once

#include "config/options.h"

/* The options given on the command line. They are kept, since they win again at each reload. */
struct flags;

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
