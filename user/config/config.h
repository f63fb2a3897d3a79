/* SPDX-License-Identifier: MIT */
/* The configuration file as it was read at one moment, with the flags over it. */
#pragma once

#include "config/config_file.h"
#include "config/flags.h"

struct config;

/*
 * Validates every section. Needs no privileges, and does not depend on the working directory. The
 * flags must outlive the result, which is NULL on failure.
 */
struct config *config_read(const struct flags *flags, struct error *error);
void config_free(struct config *config);

bool config_has_file(const struct config *config);

/* A NULL link gives the general settings. No proxy file is read. `trace` may be NULL. */
int config_settings(const struct config *config, const struct link_names *link,
		    struct settings *settings, struct trace *trace, struct error *error);

/* Reads the proxy files that any section names. */
int config_check_proxies(const struct config *config, struct error *error);

void config_visit_sections(const struct config *config, section_visitor *visit, void *context);

/* Two values can fail in use. These add its line to the error. The first returns -1. */
int config_fail_proxy(const struct config *config, const struct link_names *link,
		      struct error *error);
void config_cite_mode(const struct config *config, const struct link_names *link,
		      struct error *error);
