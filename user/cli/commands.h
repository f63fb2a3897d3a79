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

/* The same, unless just one argument follows the options. `request` is like "give one name". */
int check_one_operand(int argc, char **argv, const char *request);

/* A list of these ends with one that has no name. */
struct command_option {
	const char *name;
	char letter;  /* or 0 */
	void *target; /* a bool, unless there is a `read` */
	/* Takes the option's value. Returns 0, or what usage_error() does. */
	int (*read)(const char *command, const char *value, void *target);
};

/* A `read` for a const char *. */
int read_text_option(const char *command, const char *value, void *target);

/*
 * Leaves `optind` at the first other argument. Unless `help` is NULL, -h and --help print it at
 * once. Returns GO_ON or an exit status.
 */
int parse_options(int argc, char **argv, const struct command_option *options, const char *help);

int command_attach(int argc, char **argv);
int command_detach(int argc, char **argv);
int command_reload(int argc, char **argv);
int command_status(int argc, char **argv);
int command_stats(int argc, char **argv);
int command_monitor(int argc, char **argv);
int command_query(int argc, char **argv);
int command_scan(int argc, char **argv);
int command_resolve(int argc, char **argv);

struct launch;

/* For `attach --check`: validates the settings of each link, and shows its mode. */
int attach_check(const struct launch *launch);
