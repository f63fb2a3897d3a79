/* SPDX-License-Identifier: MIT */
/* Where each value of a link's settings came from, so that a message can point there. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* A level of a higher rank wins. Patterns and former names lie between the first two. */
#define RANK_GENERAL 0
#define RANK_NAME (UINT64_MAX - 1)
#define RANK_FLAGS UINT64_MAX

struct origin {
	const char *path; /* NULL for a flag */
	size_t line;
	uint64_t rank;
	bool by_former_name; /* its section no longer matches the link */
};

/* One value, or one item of a list. */
struct assignment {
	const char *key;
	char *value;
	struct origin origin;
};

/* Starts zeroed. The items are in the order in which they were applied. */
struct trace {
	struct assignment *items;
	size_t count;
};

/* `trace` may be NULL. It borrows the key and the path. */
void trace_add(struct trace *trace, const char *key, const char *value,
	       const struct origin *origin);
void trace_free(struct trace *trace);

bool assignment_is(const struct assignment *assignment, const char *key);

/* The one that holds, or NULL if the default does. */
const struct assignment *trace_last(const struct trace *trace, const char *key);

/* The flag, or the file, line and setting. */
void assignment_describe(const struct assignment *assignment, struct string *text);
