// SPDX-License-Identifier: MIT
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/options.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "host/link.h"
#include "supervisor/launch.h"

/* The `val` of each option. Distinct values make an abbreviation ambiguous. */
enum {
	FLAG_HELP = 'h',
	FLAG_CONFIG = UCHAR_MAX + 1,
	FLAG_FOREGROUND,
	FLAG_CHECK,
	FLAG_ALL,
	FLAG_EXCLUDE,
	FLAG_FOLLOW,
	FLAG_FIRST_SETTING, /* plus an enum setting */
};

/* These say how to run, so they are no keys of the configuration file. */
static const struct {
	int value;
	const char *name;
	const char *argument;
	const char *help;
} own_flags[] = {
	{FLAG_ALL, "all", NULL,
	 "serve the links that the keys interfaces and exclude choose (default: all but lo)"},
	{FLAG_EXCLUDE, "exclude", "PATTERN", "leave these links out; repeatable"},
	{FLAG_FOLLOW, "follow", NULL,
	 "wait for an interface that is named but missing, now or later"},
	{FLAG_CONFIG, "config", "FILE", "read this instead of " DEFAULT_CONFIG_PATH},
	{FLAG_FOREGROUND, "foreground", NULL,
	 "stay, log to standard error, and detach on SIGTERM or SIGINT"},
	{FLAG_CHECK, "check", NULL,
	 "only validate the flags and files, and show the mode and its cost"},
	{FLAG_HELP, "help", NULL, "show this"},
};

/* Abbreviations that were unique before --all, --follow and --hide, and keep their meaning. */
static const char *const abbreviations[][2] = {
	{"a", "allow"}, {"al", "allow"}, {"f", "foreground"}, {"fo", "foreground"}, {"h", "help"},
};

struct arguments {
	struct flags *flags;
	struct launch launch;
	bool all;
	bool check;
	bool help;
};

static void print_flag(const char *name, const char *argument, bool optional, const char *help,
		       const char *default_value)
{
	printf("  --%s", name);
	if (argument)
		printf(optional ? "[=%s]" : " %s", argument);
	printf("\n        %s", help);
	if (*default_value)
		printf(" (default: %s)", default_value);
	putchar('\n');
}

static void print_settings(bool obsolete)
{
	for (const struct setting_spec *spec = setting_specs; spec < setting_specs + SETTING_COUNT;
	     spec++)
		if (!spec->chooses_links && spec->obsolete == obsolete)
			print_flag(spec->key, spec->argument, spec->implied, spec->help,
				   spec->default_value);
}

static int print_help(void)
{
	fputs("Examples:\n"
	      "  nixdp attach eth0                        answer on one interface\n"
	      "  nixdp attach --all --other-links hide    on all, each with only its own addresses\n"
	      "  nixdp attach --check 'eth*'              show what would happen, and change nothing\n\n"
	      "Usage: nixdp attach IFACE... [OPTIONS]\n"
	      "       nixdp attach --all [OPTIONS]\n"
	      "       nixdp attach --check [IFACE... | --all] [OPTIONS]\n\n"
	      "Start answering on each interface, and return once answers flow. Where nixdp is\n"
	      "attached already, swap in the new options without losing a query. An IFACE may\n"
	      "be a quoted pattern such as 'eth*'. That and --all also serve links that come later,\n"
	      "but no port of a bridge or bond.\n\n",
	      stdout);
	for (size_t i = 0; i < ARRAY_SIZE(own_flags); i++)
		print_flag(own_flags[i].name, own_flags[i].argument, false, own_flags[i].help, "");
	fputs("\nOptions that are also keys of nixdp.conf(5), over which they win:\n", stdout);
	print_settings(false);
	fputs("\nThe same, for old drafts and protocols:\n", stdout);
	print_settings(true);
	return EXIT_SUCCESS;
}

static void list_flags(struct option *list)
{
	const struct option *first = list;

	for (int i = 0; i < SETTING_COUNT; i++)
		if (!setting_specs[i].chooses_links)
			*list++ = (struct option){
				.name = setting_specs[i].key,
				.has_arg = setting_specs[i].implied ? optional_argument
								    : required_argument,
				.val = FLAG_FIRST_SETTING + i,
			};
	for (size_t i = 0; i < ARRAY_SIZE(own_flags); i++)
		*list++ = (struct option){
			.name = own_flags[i].name,
			.has_arg = own_flags[i].argument ? required_argument : no_argument,
			.val = own_flags[i].value,
		};
	for (size_t i = 0; i < ARRAY_SIZE(abbreviations); i++) {
		const struct option *meant = first;

		while (strcmp(meant->name, abbreviations[i][1]) != 0)
			meant++;
		*list = *meant;
		list++->name = abbreviations[i][0];
	}
}

static int take_flag(struct arguments *arguments, int flag, struct error *error)
{
	switch (flag) {
	case FLAG_HELP:
		arguments->help = true;
		return 0;
	case FLAG_FOREGROUND:
		arguments->launch.foreground = true;
		return 0;
	case FLAG_FOLLOW:
		arguments->launch.follow = true;
		return 0;
	case FLAG_ALL:
		arguments->all = true;
		return 0;
	case FLAG_EXCLUDE:
		if (pattern_check(optarg, error))
			return fail_within(error, "--exclude '%s'", optarg);
		selector_add(&arguments->launch.selector, SELECT_EXCEPT, optarg);
		return 0;
	case FLAG_CHECK:
		arguments->check = true;
		return 0;
	case FLAG_CONFIG:
		return flags_set_config(arguments->flags, optarg, error);
	default:
		return flags_add(arguments->flags, flag - FLAG_FIRST_SETTING, optarg, error);
	}
}

static bool is_no_link(const char *name)
{
	return link_by_name(&(struct link){0}, name, IGNORE_ERROR) && errno == ENODEV;
}

/*
 * `word` follows a setting's flag, and so is an IFACE. In `--icmp4 no` and `--deny A B` it is
 * clearly meant for the flag, and --follow and --check would take it for a link yet to come.
 */
static int check_stray_value(enum setting setting, const char *word, struct error *error)
{
	const struct setting_spec *spec = &setting_specs[setting];
	struct settings trial = {0};

	if ((!spec->implied && setting != SETTING_ALLOW && setting != SETTING_DENY &&
	     setting != SETTING_QTYPES) ||
	    draft_apply(&(struct draft){.settings = &trial}, setting, word, IGNORE_ERROR) ||
	    !is_no_link(word))
		return 0;
	if (spec->implied)
		return fail(error, "'%s' is no interface; write --%s=%s", word, spec->key, word);
	return fail(error, "'%s' is no interface; join the values of --%s with commas", word,
		    spec->key);
}

static int parse_arguments(struct arguments *arguments, int argc, char **argv)
{
	struct option list[SETTING_COUNT + ARRAY_SIZE(own_flags) + ARRAY_SIZE(abbreviations) + 1] =
		{0};
	const struct option *flag;
	struct error error;
	int result;

	list_flags(list);
	while (!arguments->help &&
	       (result = options_next(argc, argv, list, &flag, &error)) != OPTIONS_END)
		if (result || take_flag(arguments, flag->val, &error) ||
		    (flag->val >= FLAG_FIRST_SETTING && options_following() &&
		     check_stray_value(flag->val - FLAG_FIRST_SETTING, options_following(),
				       &error)))
			return usage_error(argv[0], "%s", error.text);
	return EXIT_SUCCESS;
}

/* --check takes a link that is yet to come, but not one that never can. */
static int check_names(const struct launch *launch)
{
	struct error error;

	for (size_t i = 0; i < launch->name_count; i++) {
		if (pattern_check(launch->names[i], &error) && is_no_link(launch->names[i])) {
			log_error("'%s': %s", launch->names[i], error.text);
			return -1;
		}
	}
	return 0;
}

/* --all was short for --allow before it was an option. */
static int refuse_beside_all(char **words, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (prefix_parse(&(struct prefix){0}, words[i], IGNORE_ERROR) == 0)
			return usage_error(
				"attach",
				"--all takes no value such as '%s'; write --allow in full",
				words[i]);
	return usage_error("attach", "--all takes no interface such as '%s'", words[0]);
}

static int run(struct arguments *arguments, int argc, char **argv)
{
	struct launch *wanted = &arguments->launch;
	struct link_selection selection = {.patterns = wanted->selector};
	size_t count = (size_t)(argc - optind);
	int status;

	if (arguments->help)
		return print_help();
	if (arguments->all && count)
		return refuse_beside_all(&argv[optind], count);
	if (!arguments->all && !arguments->check && !count)
		return usage_error("attach", "name the interface to answer on, or give --all");
	status = selection_parse(&selection, argc, argv);
	wanted->selector = selection.patterns;
	if (status != GO_ON)
		return status;
	if (arguments->all)
		selector_add(&wanted->selector, SELECT_ALL, "");
	wanted->names = selection.names;
	wanted->name_count = selection.name_count;
	wanted->flags = arguments->flags;
	if (!arguments->check)
		return launch(wanted);
	return check_names(wanted) ? EXIT_FAILURE : attach_check(wanted);
}

int command_attach(int argc, char **argv)
{
	struct arguments arguments = {.flags = flags_new()};
	int status = parse_arguments(&arguments, argc, argv);

	if (status == EXIT_SUCCESS)
		status = run(&arguments, argc, argv);
	selector_free(&arguments.launch.selector);
	flags_free(arguments.flags);
	return status;
}
