// SPDX-License-Identifier: MIT
#include "cli/commands.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"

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

int parse_plain_options(int argc, char **argv, const char *help, const char *flag, bool *given)
{
	const struct option all[] = {
		{"help", no_argument, NULL, 'h'},
		{flag, no_argument, NULL, 'f'},
		{0},
	};
	int option;

	while ((option = getopt_long(argc, argv, ":h", all, NULL)) != -1) {
		if (option == 'f' && given) {
			*given = true;
		} else if (option == 'h') {
			fputs(help, stdout);
			return EXIT_SUCCESS;
		} else {
			return option_error(option, argv);
		}
	}
	return GO_ON;
}
