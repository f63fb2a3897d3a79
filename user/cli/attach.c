// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "config/proxy_file.h"
#include "config/settings.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "host/watcher.h"
#include "rules/inventory.h"
#include "supervisor/handover.h"
#include "supervisor/launch.h"
#include "supervisor/set.h"

/* What `attach` would do on a link, found without touching it. */

/* Only loading shows whether this kernel lets us, and takes the program. */
static int try_loading(struct attachment *attachment, bool icmp4, struct error *error)
{
	static const struct table_sizes least = {1, 1, 1, 1, 1};
	struct program *program = NULL;

	while (attachment->mode != MODE_NONE &&
	       !(program = program_load(attachment->mode, &least, icmp4, -1, error)))
		if (attachment_step_down(attachment, error))
			return -1;
	program_free(program);
	return 0;
}

static int foresee(struct attachment *attachment, struct mode_input *input,
		   const struct settings *settings, struct error *error)
{
	struct link_files files;
	struct error warning;
	int result;

	/* Where that is not allowed, the instance is not attached. */
	link_files_open(&files, input->link->index, error);
	result = plan_attachment(attachment, settings->mode, &files, input, error);
	if (!result && attachment->mode == MODE_NATIVE &&
	    attachment_check_mtu(input->inventory, input->link, &warning))
		log_warning("%s: %s", input->link->name, warning.text);
	link_files_close(&files);
	return result || geteuid() != 0 ? result
					: try_loading(attachment, settings->policy.icmp4, error);
}

/* Prints one line, unless attaching would fail. The inventory must have the addresses. */
static int preview(const char *interface, const struct inventory *inventory,
		   const struct link *link, bool named, const struct settings *settings,
		   struct error *error)
{
	bool may_use_xdp = settings->mode == MODE_AUTO || mode_is_xdp(settings->mode);
	struct mode_input input = {inventory, link, .unsettled = !named && !link->up};
	struct attachment attachment;
	struct readiness readiness;
	struct string text;

	if (geteuid() != 0 && may_use_xdp && xdp_hook_program_id(link->index)) {
		log_warning("%s: it has an XDP program, so only root can tell the mode",
			    link->name);
		return 0;
	}
	if (link_check_not_port(link, error) || foresee(&attachment, &input, settings, error))
		return -1;
	if (mode_is_xdp(attachment.mode) && !xdp_hook_has_bpffs())
		attachment.position.method = METHOD_DIRECT;
	attachment_describe(&attachment, &text);
	launch_print(interface,
		     attachment.mode == MODE_NATIVE ? "if the driver agrees, would answer in"
						    : "would answer in",
		     &text);
	link_readiness(&readiness, inventory, link, &settings->policy);
	if (readiness.cause.text[0])
		log_warning("%s: %s", link->name, readiness.cause.text);
	return 0;
}

/* `attach --check`. */

struct checker {
	const struct launch *launch;
	struct config *config;
	struct inventory host;
	struct notes notes;
	bool advised;       /* on some link */
	bool uses_hostname; /* some link does */

	/* Of the link at hand. */
	struct link_names names;
	struct record record;
	struct settings settings;
	char proxy_path[PATH_MAX]; /* the last that was read */
	size_t proxied_nodes;
};

static void print_escaped(const char *text, const char *after)
{
	char safe[TEXT_ESCAPED_SIZE(PATH_MAX)];

	printf("%s%s", text_escape(safe, sizeof(safe), text, strlen(text)), after);
}

static int count_proxied_nodes(struct checker *checker, struct error *error)
{
	const char *path = checker->settings.proxy_path;
	struct proxy *proxy = NULL;

	if (strcmp(path, checker->proxy_path) == 0)
		return 0;
	if (*path && proxy_file_read(path, &proxy, error))
		return -1;
	proxy_nodes(proxy, &checker->proxied_nodes);
	proxy_free(proxy);
	memcpy(checker->proxy_path, path, sizeof(checker->proxy_path));
	return 0;
}

/* Finds the settings of a link that need not exist, or with no name the general ones. */
static int settle(struct checker *checker, const char *name, bool advise, struct error *error)
{
	const struct launch *launch = checker->launch;
	const struct link *link =
		inventory_link(&checker->host, name ? (int)if_nametoindex(name) : 0);
	struct link_config subject = {
		checker->config, name ? &checker->names : NULL, &checker->host,
		.alone = launch->name_count == 1 && !selector_is_open(&launch->selector)};

	checker->names =
		(struct link_names){link ? link->name : name, NULL, link ? link->index : 0};
	if (link) {
		checker->record = link_files_peek(link->index).record;
		if (!link_serials_differ(checker->record.link_serial, link_serial(link)))
			checker->names.used = &checker->record.used_names;
	}
	if (config_settings(checker->config, subject.link, &checker->settings, NULL, error))
		return -1;
	if (count_proxied_nodes(checker, error))
		return config_fail_proxy(checker->config, subject.link, error);
	if (advise) {
		subject.proxied_nodes = checker->proxied_nodes;
		notes_on_link(&subject, &checker->notes);
		checker->advised = true;
		checker->uses_hostname |= !checker->settings.name_count;
	}
	return 0;
}

static void print_verdict(const struct checker *checker)
{
	const char *path = checker->settings.config_path;
	size_t nodes = checker->proxied_nodes;

	fputs("settings are valid (", stdout);
	print_escaped(*path ? path : "no configuration file", "");
	if (checker->settings.proxy_path[0])
		printf("; %zu proxied node%s", nodes, nodes == 1 ? "" : "s");
	puts(")");
}

static int check_link(struct checker *checker, const char *name, bool named, struct error *error)
{
	const struct link *link = inventory_link(&checker->host, (int)if_nametoindex(name));
	struct error failure;

	if (settle(checker, name, true, error))
		return -1;
	print_escaped(name, ": ");
	print_verdict(checker);
	if (link && preview(name, &checker->host, link, named, &checker->settings, &failure)) {
		if (checker->settings.mode != MODE_AUTO && !inventory_is_port(&checker->host, link))
			config_cite_mode(checker->config, &checker->names, &failure);
		log_warning("%s: attaching would fail: %s", link->name, failure.text);
	}
	return 0;
}

/* The general settings, and the proxy files of all sections. */
static int check_file(struct checker *checker, struct error *error)
{
	if (config_check_proxies(checker->config, error) || settle(checker, NULL, false, error))
		return -1;
	print_verdict(checker);
	return 0;
}

static int check_links(struct checker *checker, struct error *error)
{
	const struct launch *launch = checker->launch;
	const struct inventory *links = &checker->host;
	enum selected *selected = selector_apply(&launch->selector, links);
	bool *excepted = selector_exceptions(&launch->selector, links);
	bool any_link = !launch->name_count && !selector_is_open(&launch->selector);
	int result = 0;

	if (!launch->name_count || selector_is_open(&launch->selector))
		result = check_file(checker, error);
	for (size_t i = 0; i < launch->name_count && !result; i++) {
		const struct link *link =
			inventory_link(links, (int)if_nametoindex(launch->names[i]));

		if (link)
			selected[link - links->links] = NOT_SELECTED;
		if (!link || !excepted[link - links->links])
			result = check_link(checker, launch->names[i], true, error);
	}
	for (size_t i = 0; i < links->link_count && !result; i++) {
		const struct link *link = &links->links[i];

		if (selected[i])
			result = check_link(checker, link->name, false, error);
		else if (any_link && !link->loopback && !inventory_is_port(links, link))
			settle(checker, link->name, true, IGNORE_ERROR);
	}
	free(selected);
	free(excepted);
	return result || checker->advised ? result : settle(checker, NULL, true, error);
}

static void print_remarks(struct checker *checker)
{
	const struct launch *launch = checker->launch;
	struct hostname hostname = {0};
	struct selector words = {0};

	/* A link that is named need not exist yet. */
	for (size_t i = 0; i < launch->name_count; i++)
		selector_add(&words, SELECT_NAME, launch->names[i]);
	for (size_t i = 0; i < launch->selector.count; i++)
		selector_add(&words, launch->selector.items[i].kind,
			     launch->selector.items[i].word);
	note_set_names(checker->config, &checker->host, &words, NULL, &checker->notes);
	selector_free(&words);
	fflush(stdout);
	if (checker->uses_hostname && hostname_refresh(&hostname) && hostname.problem.text[0])
		log_warning("%s", hostname.problem.text);
	notes_log(&checker->notes);
}

/* Validates the settings of each link, and shows its mode. Returns the exit status. */
static int check_launch(const struct launch *launch)
{
	struct error error;
	struct checker checker = {launch, .config = config_read(launch->flags, &error)};
	bool failed = !checker.config ||
		      watcher_read_once(WATCH_ADDRESSES, &checker.host, &error) ||
		      check_links(&checker, &error);

	if (failed)
		log_error("%s", error.text);
	else
		print_remarks(&checker);
	notes_free(&checker.notes);
	inventory_free(&checker.host);
	config_free(checker.config);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* What getopt_long() returns. Distinct values make it report an ambiguous abbreviation. */
enum {
	FLAG_HELP = 'h',
	FLAG_CONFIG = UCHAR_MAX + 1,
	FLAG_FOREGROUND,
	FLAG_CHECK,
	FLAG_ALL,
	FLAG_EXCLUDE,
	FLAG_FOLLOW,
	FLAG_FIRST_OPTION, /* plus the position in options[] */
};

/* These say how to run, so they are no keys of the configuration file. */
static const struct {
	int value;
	const char *name;
	const char *argument;
	const char *help;
} own_flags[] = {
	{FLAG_ALL, "all", NULL, "serve every link but lo and the ports of bridges and bonds"},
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
	      "       nixdp attach --all [OPTIONS]\n"
	      "       nixdp attach --check [IFACE... | --all] [OPTIONS]\n\n"
	      "Start answering on each interface, and return once answers flow. Where nixdp is\n"
	      "attached already, swap in the new options without losing a query. An IFACE may\n"
	      "be a quoted pattern such as 'eth*'. That and --all also serve links that come later.\n\n"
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
	const struct option *first = list;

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
		return flags_add(arguments->flags, &options[flag - FLAG_FIRST_OPTION], optarg,
				 error);
	}
}

static int parse_arguments(struct arguments *arguments, int argc, char **argv)
{
	struct option list[OPTION_COUNT + ARRAY_SIZE(own_flags) + ARRAY_SIZE(abbreviations) + 1] = {
		0};
	struct error error;
	int flag;

	list_flags(list);
	while (!arguments->help && (flag = getopt_long(argc, argv, ":h", list, NULL)) != -1) {
		if (flag == '?' || flag == ':')
			return option_error(flag, argv);
		if (take_flag(arguments, flag, &error))
			return usage_error(argv[0], "%s", error.text);
	}
	return EXIT_SUCCESS;
}

static int run(struct arguments *arguments, char **words, size_t count)
{
	struct launch *wanted = &arguments->launch;
	int status;

	if (arguments->help)
		return print_help();
	if (arguments->all && count)
		return usage_error(
			"attach",
			"--all takes no interface, and no value such as '%s'; write --allow in full",
			words[0]);
	if (!arguments->all && !arguments->check && !count)
		return usage_error("attach", "name the interface to answer on, or give --all");
	if (arguments->all)
		selector_add(&wanted->selector, SELECT_ALL, "");
	status = take_patterns("attach", words, &count, &wanted->selector);
	if (status != GO_ON)
		return status;
	wanted->names = words;
	wanted->name_count = count;
	wanted->flags = arguments->flags;
	return arguments->check ? check_launch(wanted) : launch(wanted);
}

int command_attach(int argc, char **argv)
{
	struct arguments arguments = {.flags = flags_new()};
	int status = parse_arguments(&arguments, argc, argv);

	if (status == EXIT_SUCCESS)
		status = run(&arguments, argv + optind, (size_t)(argc - optind));
	selector_free(&arguments.launch.selector);
	flags_free(arguments.flags);
	return status;
}
