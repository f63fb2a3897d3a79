// SPDX-License-Identifier: MIT
#include "config/trace.h"

#include <stdlib.h>
#include <string.h>

#include "base/lines.h"
#include "base/memory.h"

void trace_add(struct trace *trace, const char *key, const char *value, const struct origin *origin)
{
	if (!trace)
		return;
	trace->items = grow(trace->items, trace->count, sizeof(*trace->items));
	trace->items[trace->count++] = (struct assignment){key, duplicate(value), *origin};
}

void trace_free(struct trace *trace)
{
	for (size_t i = 0; i < trace->count; i++)
		free(trace->items[i].value);
	free(trace->items);
	*trace = (struct trace){0};
}

bool assignment_is(const struct assignment *assignment, const char *key)
{
	return strcmp(assignment->key, key) == 0;
}

const struct assignment *trace_last(const struct trace *trace, const char *key)
{
	for (size_t i = trace->count; i-- > 0;)
		if (assignment_is(&trace->items[i], key))
			return &trace->items[i];
	return NULL;
}

void assignment_describe(const struct assignment *assignment, struct string *text)
{
	const struct origin *origin = &assignment->origin;

	if (origin->path)
		string_set(text, "%s:%zu: '%s = %.*s'", origin->path, origin->line, assignment->key,
			   LINES_QUOTED_MAX, assignment->value);
	else
		string_set(text, "--%s %.*s", assignment->key, LINES_QUOTED_MAX, assignment->value);
}
