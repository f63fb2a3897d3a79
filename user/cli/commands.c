// SPDX-License-Identifier: MIT
#include "cli/commands.h"

#include <assert.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/options.h"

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

int check_one_operand(int argc, char **argv, const char *request)
{
	if (argc - optind > 1)
		return usage_error(argv[0], "%s, not both '%s' and '%s'", request, argv[optind],
				   argv[optind + 1]);
	return argc == optind ? usage_error(argv[0], "%s", request) : 0;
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
	const struct option *found;
	struct error error;
	int count = 0, result;

	for (const struct command_option *option = options; option->name; option++, count++) {
		assert(count < OPTIONS_MAX);
		table[count] = (struct option){
			option->name, option->read ? required_argument : no_argument, NULL,
			option->letter ? option->letter : UCHAR_MAX + 1 + count};
	}
	if (help)
		table[count] = (struct option){"help", no_argument, NULL, 'h'};
	while ((result = options_next(argc, argv, table, &found, &error)) == 0) {
		if (help && found == &table[count]) {
			fputs(help, stdout);
			return EXIT_SUCCESS;
		}
		if (take_option(&options[found - table], argv[0]))
			return EXIT_USAGE;
	}
	return result == OPTIONS_END ? GO_ON : usage_error(argv[0], "%s", error.text);
}
