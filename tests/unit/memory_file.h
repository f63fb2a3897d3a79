/* SPDX-License-Identifier: MIT */
/* Regular files that live in memory, for testing what reads a path. */
#pragma once

#include <stddef.h>

#define MEMORY_FILE_DIRECTORY "/proc/self/fd"

/* Returns the path. A file lasts until two more have been made. */
const char *memory_file(const void *bytes, size_t size);
const char *memory_text_file(const char *text);

/* Holds `count` copies of `pattern`, with a hexadecimal count from 0 for each '@', and `last`. */
const char *memory_file_numbered(const char *pattern, unsigned int count, const char *last);
