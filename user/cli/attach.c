// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cli/commands.h"
#include "config/options.h"
#include "supervisor/launch.h"
#include "supervisor/preview.h"

/* What getopt_long() returns. Distinct values make it report an ambiguous abbreviation. */
enum {
	FLAG_HELP = 'h',
	FLAG_CONFIG = UCHAR_MAX + 1,
	FLAG_FOREGROUND,
	FLAG_CHECK,
	FLAG_FIRST_OPTION, /* plus the position in options[] */
};

/* These say how to run, so they are no keys of the configuration file. */
static const struct {
	int value;
	const char *name;
	const char *argument;
	const char *help;
} own_flags[] = {
	{FLAG_CONFIG, "config", "FILE", "read this instead of " DEFAULT_CONFIG_PATH},
	{FLAG_FOREGROUND, "foreground", NULL,
	 "stay, log to standard error, and detach on SIGTERM or SIGINT"},
	{FLAG_CHECK, "check", NULL,
	 "only validate the flags and files, and show the mode and its cost"},
	{FLAG_HELP, "help", NULL, "show this"},
};

struct request {
	struct flags *flags;
	bool foreground;
	bool check;
	bool help;
};

static void print_flag(const char *name, const char *argument, bool optional, const char *help)
{
	printf("  --%s", name);
	if (argument)
		printf(optional ? "[=%s]" : " %s", argument);
	printf("\n        %s\n", help);
}

static int print_help(void)
{
	fputs("Usage: nixdp attach IFACE... [OPTIONS]\n"
	      "       nixdp attach --check [IFACE...] [OPTIONS]\n\n"
	      "Start answering on each interface, and return once answers flow. Where nixdp is\n"
	      "attached already, swap in the new options without losing a query.\n\n"
	      "Options that are also keys of nixdp.conf(5), over which they win:\n",
	      stdout);
	for (size_t i = 0; i < OPTION_COUNT; i++)
		print_flag(options[i].name, options[i].argument, options[i].implied,
			   options[i].help);
	fputs("\nOther options:\n", stdout);
	for (size_t i = 0; i < ARRAY_SIZE(own_flags); i++)
		print_flag(own_flags[i].name, own_flags[i].argument, false, own_flags[i].help);
	return EXIT_SUCCESS;
}

static void list_flags(struct option *list)
{
	for (int i = 0; i < OPTION_COUNT; i++)
		*list++ = (struct option){
			.name = options[i].name,
			.has_arg = options[i].implied ? optional_argument : required_argument,
			.val = FLAG_FIRST_OPTION + i,
		};
	for (size_t i = 0; i < ARRAY_SIZE(own_flags); i++)
		*list++ = (struct option){
			.name = own_flags[i].name,
			.has_arg = own_flags[i].argument ? required_argument : no_argument,
			.val = own_flags[i].value,
		};
}

static int take_flag(struct request *request, int flag, struct error *error)
{
	switch (flag) {
	case FLAG_HELP:
		request->help = true;
		return 0;
	case FLAG_FOREGROUND:
		request->foreground = true;
		return 0;
	case FLAG_CHECK:
		request->check = true;
		return 0;
	case FLAG_CONFIG:
		return flags_set_config(request->flags, optarg, error);
	default:
		return flags_add(request->flags, &options[flag - FLAG_FIRST_OPTION], optarg, error);
	}
}

static int parse_arguments(struct request *request, int argc, char **argv)
{
	struct option list[OPTION_COUNT + ARRAY_SIZE(own_flags) + 1] = {0};
	struct error error;
	int flag;

	list_flags(list);
	while (!request->help && (flag = getopt_long(argc, argv, ":h", list, NULL)) != -1) {
		if (flag == '?' || flag == ':')
			return option_error(flag, argv);
		if (take_flag(request, flag, &error))
			return usage_error(argv[0], "%s", error.text);
	}
	return EXIT_SUCCESS;
}

static void print_escaped(const char *text, const char *after)
{
	char safe[TEXT_ESCAPED_SIZE(PATH_MAX)];

	printf("%s%s", text_escape(safe, sizeof(safe), text, strlen(text)), after);
}

static int check(const struct flags *flags, const char *interface)
{
	struct settings settings;
	struct error error;
	size_t nodes;

	if (settings_load(&settings, flags, interface, &error)) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	if (interface)
		print_escaped(interface, ": ");
	fputs("settings are valid (", stdout);
	print_escaped(settings.config_path ? settings.config_path : "no configuration file", "");
	if (proxy_nodes(settings.proxy, &nodes))
		printf("; %zu proxied node%s", nodes, nodes == 1 ? "" : "s");
	puts(")");
	if (interface)
		preview(interface, &settings);
	settings_free(&settings);
	return EXIT_SUCCESS;
}

static int run(const struct request *request, char *const *interfaces, size_t count)
{
	if (request->help)
		return print_help();
	if (!request->check && !count)
		return usage_error("attach", "name the interface to answer on");
	if (!request->check)
		return launch(interfaces, count, request->flags, request->foreground);
	if (!count)
		return check(request->flags, NULL);
	for (size_t i = 0; i < count; i++)
		if (check(request->flags, interfaces[i]) != EXIT_SUCCESS)
			return EXIT_FAILURE;
	return EXIT_SUCCESS;
}

int command_attach(int argc, char **argv)
{
	struct request request = {.flags = flags_new()};
	int status = parse_arguments(&request, argc, argv);

	if (status == EXIT_SUCCESS)
		status = run(&request, argv + optind, (size_t)(argc - optind));
	flags_free(request.flags);
	return status;
}
