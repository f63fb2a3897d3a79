// SPDX-License-Identifier: MIT
#include "config/flags.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/config_file.h"
#include "config/options.h"
#include "config/proxy_file.h"

struct flag {
	const struct option_spec *option;
	char *value; /* or NULL */
};

struct flags {
	struct flag *list;
	size_t count;
	char *directory;
	char *config_path;
	/* The flags over the defaults alone, to find bad ones as they are added. */
	struct settings trial_settings;
	struct level trial;
};

struct flags *flags_new(void)
{
	struct flags *flags = allocate(1, sizeof(*flags));

	flags->directory = getcwd(NULL, 0);
	/* Only relative paths need one, and they then fail with this in the message. */
	if (!flags->directory)
		flags->directory = duplicate("/(deleted working directory)");
	options_begin(&flags->trial_settings);
	flags->trial =
		(struct level){.settings = &flags->trial_settings, .directory = flags->directory};
	return flags;
}

void flags_free(struct flags *flags)
{
	for (size_t i = 0; i < flags->count; i++)
		free(flags->list[i].value);
	settings_free(&flags->trial_settings);
	free(flags->list);
	free(flags->directory);
	free(flags->config_path);
	free(flags);
}

int flags_add(struct flags *flags, const struct option_spec *option, const char *value,
	      struct error *error)
{
	if (option_apply(option, &flags->trial, value, error))
		return fail_within(error, "--%s '%.*s'", option->name, NS_MAXCDNAME,
				   value ? value : "");
	flags->list = grow(flags->list, flags->count, sizeof(*flags->list));
	flags->list[flags->count++] = (struct flag){option, value ? duplicate(value) : NULL};
	return 0;
}

int flags_set_config(struct flags *flags, const char *path, struct error *error)
{
	if (!*path)
		return fail(error, "--config needs the name of a file");
	free(flags->config_path);
	flags->config_path = path_from(flags->directory, path);
	return 0;
}

static int apply_file(struct settings *settings, const struct flags *flags, const char *interface,
		      struct error *error)
{
	struct stat file;

	/* Only plain absence is fine: a dangling link or a closed door may hide a policy. */
	if (!flags->config_path && lstat(DEFAULT_CONFIG_PATH, &file) && errno == ENOENT)
		return 0;
	settings->config_path =
		duplicate(flags->config_path ? flags->config_path : DEFAULT_CONFIG_PATH);
	return config_file_apply(settings, settings->config_path, interface, error);
}

static int apply_flags(struct settings *settings, const struct flags *flags, struct error *error)
{
	struct level level = {.settings = settings, .directory = flags->directory};

	for (size_t i = 0; i < flags->count; i++)
		if (option_apply(flags->list[i].option, &level, flags->list[i].value, error))
			return fail_within(error, "--%s", flags->list[i].option->name);
	return 0;
}

int settings_load(struct settings *settings, const struct flags *flags, const char *interface,
		  struct error *error)
{
	options_begin(settings);
	if (apply_file(settings, flags, interface, error) || apply_flags(settings, flags, error) ||
	    options_end(settings, error) ||
	    (settings->proxy_path &&
	     proxy_file_read(settings->proxy_path, &settings->proxy, error))) {
		settings_free(settings);
		return -1;
	}
	return 0;
}
