// SPDX-License-Identifier: MIT
#include "cli/commands.h"

#include <assert.h>
#include <getopt.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"

enum {
	OPTIONS_MAX = 32, /* of one command */
};

int usage_error(const char *command, const char *format, ...)
{
	struct string message;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message.text, sizeof(message.text), format, arguments);
	va_end(arguments);
	log_error("%s (see 'nixdp %s --help')", message.text, command);
	return EXIT_USAGE;
}

int option_error(int result, char **argv)
{
	const char *argument = argv[optind - 1];

	if (result == ':')
		return usage_error(argv[0], "%s needs a value", argument);
	if (optopt && strncmp(argument, "--", 2) != 0)
		return usage_error(argv[0], "unknown option -%c", optopt);
	if (optopt)
		return usage_error(argv[0], "%s: this option takes no value", argument);
	return usage_error(argv[0], "unknown option %s", argument);
}

int read_text_option(const char *command, const char *value, void *target)
{
	(void)command;
	*(const char **)target = value;
	return 0;
}

static int take_option(const struct command_option *option, const char *command)
{
	if (option->read)
		return option->read(command, optarg, option->target);
	*(bool *)option->target = true;
	return 0;
}

int parse_options(int argc, char **argv, const struct command_option *options, const char *help)
{
	struct option table[OPTIONS_MAX + 2] = {0};
	struct string letters = {":h"};
	int count = 0, found;

	for (const struct command_option *option = options; option->name; option++, count++) {
		assert(count < OPTIONS_MAX);
		table[count] = (struct option){
			option->name, option->read ? required_argument : no_argument, NULL,
			option->letter ? option->letter : UCHAR_MAX + 1 + count};
		if (option->letter)
			string_append(&letters, "", "%c%s", option->letter,
				      option->read ? ":" : "");
	}
	if (help)
		table[count] = (struct option){"help", no_argument, NULL, 'h'};
	while ((found = getopt_long(argc, argv, letters.text, table, NULL)) != -1) {
		int i = 0;

		if (found == 'h' && help) {
			fputs(help, stdout);
			return EXIT_SUCCESS;
		}
		while (i < count && table[i].val != found)
			i++;
		if (i == count ? option_error(found, argv) : take_option(&options[i], argv[0]))
			return EXIT_USAGE;
	}
	return GO_ON;
}
