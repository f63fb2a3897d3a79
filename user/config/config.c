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
	} else if (lines_load(config->file.path, &config->file.text, error) ||
		   config_file_check(&config->file, false, error)) {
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

int config_settings(const struct config *config, const struct link_names *link,
		    struct settings *settings, struct error *error)
{
	options_begin(settings);
	snprintf(settings->config_path, sizeof(settings->config_path), "%s", config->file.path);
	if ((config->file.path[0] && config_file_apply(&config->file, link, settings, error)) ||
	    flags_apply(config->flags, settings, error))
		return -1;
	return options_end(settings, error);
}

int config_check_proxies(const struct config *config, struct error *error)
{
	return config->file.path[0] ? config_file_check(&config->file, true, error) : 0;
}
