// SPDX-License-Identifier: MIT
#include "rules/group_set.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static int compare_groups(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct in6_addr));
}

static void add_names(struct group_set *set, const struct name *names, size_t count)
{
	for (size_t i = 0; i < count; i++, set->count += NAME_GROUPS)
		name_groups(&names[i], &set->groups[set->count]);
}

void group_set_sort(struct group_set *set)
{
	size_t kept = 0;

	if (set->count)
		qsort(set->groups, set->count, sizeof(*set->groups), compare_groups);
	for (size_t i = 0; i < set->count; i++)
		if (!kept || compare_groups(&set->groups[i], &set->groups[kept - 1]))
			set->groups[kept++] = set->groups[i];
	set->count = kept;
}

void group_set_init(struct group_set *set, const struct name *names, size_t name_count,
		    const struct proxy *proxy)
{
	size_t node_count;
	const struct proxy_node *nodes = proxy_nodes(proxy, &node_count);
	size_t total = name_count;

	for (size_t i = 0; i < node_count; i++)
		total += nodes[i].name_count;
	*set = (struct group_set){.groups = allocate(total * NAME_GROUPS, sizeof(*set->groups))};
	add_names(set, names, name_count);
	for (size_t i = 0; i < node_count; i++)
		add_names(set, nodes[i].names, nodes[i].name_count);
	group_set_sort(set);
}

void group_set_free(struct group_set *set)
{
	free(set->groups);
	*set = (struct group_set){0};
}

bool group_set_has(const struct group_set *set, const struct in6_addr *group)
{
	return set->count &&
	       bsearch(group, set->groups, set->count, sizeof(*group), compare_groups);
}
