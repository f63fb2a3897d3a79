/* SPDX-License-Identifier: MIT */
/* The configuration file: `key = value` lines, general ones first and then [IFACE] sections. */
#pragma once

#include "config/settings.h"

/*
 * Applies the general settings and the interface's section, and validates all other sections.
 * Without an interface it also reads every proxy file that is named. `path` is absolute.
 */
int config_file_apply(struct settings *settings, const char *path, const char *interface,
		      struct error *error);
