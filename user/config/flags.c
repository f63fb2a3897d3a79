// SPDX-License-Identifier: MIT
#include "config/flags.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"

struct flag {
	const struct option_spec *option;
	char *value; /* or NULL */
};

struct flags {
	struct flag *list;
	size_t count;
	char *directory;
	char config_path[PATH_MAX];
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
	free(flags->list);
	free(flags->directory);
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
	return path_from(flags->config_path, flags->directory, path, error);
}

const char *flags_config_path(const struct flags *flags)
{
	return flags->config_path[0] ? flags->config_path : NULL;
}

int flags_apply(const struct flags *flags, struct settings *settings, struct trace *trace,
		struct error *error)
{
	struct level level = {.settings = settings,
			      .directory = flags->directory,
			      .trace = trace,
			      .origin.rank = RANK_FLAGS};

	for (size_t i = 0; i < flags->count; i++)
		if (option_apply(flags->list[i].option, &level, flags->list[i].value, error))
			return fail_within(error, "--%s", flags->list[i].option->name);
	return 0;
}
