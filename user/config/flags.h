/* SPDX-License-Identifier: MIT */
/* The options given on the command line. They are kept, since they win again at each reload. */
#pragma once

#include "config/options.h"

struct flags;

struct flags *flags_new(void);
void flags_free(struct flags *flags);

/* Both check what they can without reading a file. Paths start at the present working directory. */
int flags_add(struct flags *flags, const struct option_spec *option, const char *value,
	      struct error *error);
int flags_set_config(struct flags *flags, const char *path, struct error *error);

/* NULL if none was named. */
const char *flags_config_path(const struct flags *flags);

/* `trace` may be NULL. */
int flags_apply(const struct flags *flags, struct settings *settings, struct trace *trace,
		struct error *error);
