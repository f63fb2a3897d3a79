// SPDX-License-Identifier: MIT
#include "base/pattern.h"

#include <fnmatch.h>
#include <limits.h>
#include <string.h>

bool pattern_has_wildcards(const char *text)
{
	return strpbrk(text, "*?[");
}

/* The ']' that ends the set at `open`, or NULL. One that comes first is a member. */
static const char *end_of_set(const char *open)
{
	const char *at = open + 1 + (open[1] == '!' || open[1] == '^');

	for (at += *at == ']'; *at && *at != ']'; at++)
		if (strncmp(at, "[:", 2) == 0 && strstr(at + 2, ":]"))
			at = strstr(at + 2, ":]") + 1;
	return *at ? at : NULL;
}

int pattern_check(const char *pattern, struct error *error)
{
	if (!*pattern || strlen(pattern) >= PATTERN_SIZE)
		return fail(error, "expected a link's name or a pattern, of 1 to %d bytes",
			    PATTERN_SIZE - 1);
	for (const char *at = pattern; *at; at++) {
		if (*at == '[' && !(at = end_of_set(at)))
			return fail(error, "a '[' has no ']'");
		if (strchr(" \t\n\v\f\r/:", *at))
			return fail(error, "no link's name holds a space, '/' or ':'");
		if (strchr(",{}\"'", *at))
			return fail(error,
				    "give one name or pattern, without quotes, commas or braces");
	}
	return 0;
}

bool pattern_matches(const char *pattern, const char *name)
{
	return strcmp(pattern, name) == 0 || fnmatch(pattern, name, 0) == 0;
}

uint32_t pattern_exactness(const char *pattern)
{
	uint32_t plain = 0, sets = 0, any = 0;

	for (const char *at = pattern; *at; at++) {
		const char *end = *at == '[' ? end_of_set(at) : NULL;

		sets += end != NULL;
		any += *at == '?';
		plain += !end && *at != '?' && *at != '*';
		at = end ? end : at;
	}
	return (plain << CHAR_BIT | sets) << CHAR_BIT | any;
}
