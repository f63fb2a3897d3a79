// SPDX-License-Identifier: MIT
#include "config/link_names.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/pattern.h"

bool used_names_add(struct used_names *used, const char *name)
{
	size_t count = 0;

	for (; count < USED_NAMES_MAX && used->names[count][0]; count++)
		if (strcmp(used->names[count], name) == 0)
			return false;
	if (count == USED_NAMES_MAX)
		memmove(used->names[1], used->names[2], (--count - 1) * sizeof(used->names[0]));
	snprintf(used->names[count], IF_NAMESIZE, "%s", name);
	return true;
}

bool heading_matches(const char *heading, const char *name)
{
	return pattern_has_wildcards(heading) ? fnmatch(heading, name, FNM_CASEFOLD) == 0
					      : strcasecmp(heading, name) == 0;
}

size_t heading_matches_used(const char *heading, const struct used_names *used)
{
	size_t after = used ? USED_NAMES_MAX : 0;

	while (after &&
	       !(used->names[after - 1][0] && heading_matches(heading, used->names[after - 1])))
		after--;
	return after;
}
