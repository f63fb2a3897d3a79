// SPDX-License-Identifier: MIT
#include "config/config.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"

struct config {
	const struct flags *flags;
	struct config_file file; /* its path is empty if there is none */
};

struct config *config_read(const struct flags *flags, struct error *error)
{
	struct config *config = allocate(1, sizeof(*config));
	const char *path = flags_config_path(flags);
	struct stat file;

	config->flags = flags;
	config->file.path = path ? path : DEFAULT_CONFIG_PATH;
	/* Only plain absence is fine: a dangling link or a closed door may hide a policy. */
	if (!path && lstat(DEFAULT_CONFIG_PATH, &file) && errno == ENOENT) {
		config->file.path = "";
	} else if (config_file_load(&config->file, error)) {
		config_free(config);
		return NULL;
	}
	return config;
}

void config_free(struct config *config)
{
	if (config)
		free(config->file.text.bytes);
	free(config);
}

bool config_has_file(const struct config *config)
{
	return config->file.path[0];
}

int config_settings(const struct config *config, const struct link_names *link,
		    struct settings *settings, struct trace *trace, struct error *error)
{
	options_begin(settings);
	snprintf(settings->config_path, sizeof(settings->config_path), "%s", config->file.path);
	if ((config_has_file(config) &&
	     config_file_apply(&config->file, link, settings, trace, error)) ||
	    flags_apply(config->flags, settings, trace, error))
		return -1;
	return options_end(settings, error);
}

int config_check_proxies(const struct config *config, struct error *error)
{
	return config_has_file(config) ? config_file_check_proxies(&config->file, error) : 0;
}

void config_visit_sections(const struct config *config, section_visitor *visit, void *context)
{
	if (config_has_file(config))
		config_file_visit_sections(&config->file, visit, context);
}

/* Whether the file gave the value, and if so on which line. */
static bool locate(const struct config *config, const struct link_names *link, const char *key,
		   struct string *where)
{
	struct settings *settings = allocate(1, sizeof(*settings));
	const struct assignment *last;
	struct trace trace = {0};
	bool found;

	config_settings(config, link, settings, &trace, IGNORE_ERROR);
	last = trace_last(&trace, key);
	found = last && last->origin.path;
	if (found)
		assignment_describe(last, where);
	trace_free(&trace);
	free(settings);
	return found;
}

int config_fail_proxy(const struct config *config, const struct link_names *link,
		      struct error *error)
{
	struct string where;

	return locate(config, link, "proxy", &where) ? fail_within(error, "%s", where.text) : -1;
}

void config_cite_mode(const struct config *config, const struct link_names *link,
		      struct error *error)
{
	struct string where;

	if (locate(config, link, "mode", &where))
		error_append(error, " ", "(%s)", where.text);
}
