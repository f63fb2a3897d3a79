/* SPDX-License-Identifier: MIT */
/* Reads a text file the way people save it: UTF-8 or UTF-16, with any kind of line end. */
#pragma once

#include <stddef.h>

#include "base/error.h"

#define UTF8_MARK "\xef\xbb\xbf"
#define LINES_BLANKS " \t\f\v"

enum {
	LINES_LENGTH_MAX = 16 << 10, /* bytes in a line, as UTF-8 and without its end */
	LINES_FILE_MAX = 16 << 20,   /* bytes in a file */
	LINES_QUOTED_MAX = 120,      /* how much of a bad line an error shows */
	LINES_STOP = 1,
};

/*
 * Gets a trimmed line that is not empty, and may write to it. Returns 0 to go on, LINES_STOP to
 * skip the rest, or -1 with a cause, to which lines_read() adds the file, line number and text.
 */
typedef int lines_handler(void *context, char *line, struct error *error);

/* Takes only a regular file or /dev/null, so it never waits and can be repeated. */
int lines_read(const char *path, lines_handler *handler, void *context, struct error *error);

/* The same in two steps. `bytes` is UTF-8 with a NUL after the last, and is for free(). */
struct text_file {
	char *bytes;
	size_t size;
};

int lines_load(const char *path, struct text_file *text, struct error *error);

/* The same for standard input, which it waits for. Free `bytes` also on failure. */
int lines_load_input(struct text_file *text, struct error *error);

/* A line as the file has it. It points into the text. */
struct line_place {
	size_t number;
	const char *start;
	size_t length;
};

/* Unless it is NULL, `place` tells the handler where it is. */
int lines_split(const char *path, const struct text_file *text, lines_handler *handler,
		void *context, struct line_place *place, struct error *error);

/* Puts the file, line number and text before the error. Returns -1. */
int lines_fail_at(const char *path, const struct line_place *place, struct error *error);

/* Cuts the blanks off both ends. */
char *lines_trim(char *text);

/* Cuts the next word off `*rest`. Returns NULL at the end of the line and at a '#' comment. */
char *lines_word(char **rest);
