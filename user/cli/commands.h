/* SPDX-License-Identifier: MIT */
/* The commands. Each gets the arguments from its own name on, and returns the exit status. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

enum {
	EXIT_USAGE = 2, /* beside EXIT_SUCCESS and EXIT_FAILURE */
	GO_ON = -1,     /* in place of an exit status */
};

/* Prints the message with a pointer to `nixdp COMMAND --help`, and returns EXIT_USAGE. */
int usage_error(const char *command, const char *format, ...) PRINTF_LIKE(2, 3);

/* The same, for the '?' or ':' that getopt_long() returned. Its option string starts with ':'. */
int option_error(int result, char **argv);

/* For a command that has only --help, and --FLAG unless that is NULL. Returns GO_ON or a status. */
int parse_plain_options(int argc, char **argv, const char *help, const char *flag, bool *given);

int command_attach(int argc, char **argv);
int command_detach(int argc, char **argv);
int command_reload(int argc, char **argv);
int command_status(int argc, char **argv);
int command_stats(int argc, char **argv);
int command_monitor(int argc, char **argv);
int command_query(int argc, char **argv);
int command_scan(int argc, char **argv);
int command_resolve(int argc, char **argv);
