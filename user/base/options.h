/* SPDX-License-Identifier: MIT */
/* Reading options from a command line, with errors that name the word at fault. */
#pragma once

#include <getopt.h>

#include "base/error.h"

enum {
	OPTIONS_END = -1,
	OPTIONS_BAD = -2,
};

/*
 * Like getopt_long(). An option whose `val` is a character has that short form too, and rows with
 * one `val` are one option, named by the first. Sets `*found` to the row and returns 0, or returns
 * one of the above.
 *
 * A value that looks like an option must be joined to its own, as in --name=--odd.
 */
int options_next(int argc, char **argv, const struct option *table, const struct option **found,
		 struct error *error);

/* The word after the option that was read last and its value, or NULL. */
const char *options_following(void);
