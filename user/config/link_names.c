// SPDX-License-Identifier: MIT
#include "config/link_names.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/pattern.h"
#include "host/link.h"

/*
 * Sections of one rank make one level. A pattern's rank is its exactness, then whether it matches
 * the link's present name, then its place in the file.
 */
#define RANK_EXACTNESS_SHIFT 33
#define RANK_PRESENT_NAME (1ULL << 32)
#define RANK_BELOW_FORMER_NAMES (RANK_NAME - USED_NAMES_MAX - 1)

uint64_t link_names_hash(const struct link *link)
{
	return (uint64_t)index_hash(link->name, strlen(link->name)) << 32 | link->altnames_hash;
}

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

struct rank_list {
	struct rank *ranks;
	size_t count;
};

/* An alternative name counts like the present one, but only if a heading spells it exactly. */
static void match_altname(const char *name, void *context)
{
	const struct rank_list *list = context;

	for (struct rank *rank = list->ranks; rank < list->ranks + list->count; rank++)
		if (rank->heading && strcmp(rank->heading, name) == 0 &&
		    !pattern_has_wildcards(name))
			rank->value = RANK_NAME;
}

/* Returns whether the heading matches. */
static bool match_names(struct rank *rank, const struct link_names *link)
{
	bool present = rank->value == RANK_NAME || heading_matches(rank->heading, link->name);
	size_t former = heading_matches_used(rank->heading, link->used);

	rank->by_former_name = !present;
	if (pattern_has_wildcards(rank->heading))
		rank->value = (uint64_t)pattern_exactness(rank->heading) << RANK_EXACTNESS_SHIFT |
			      (present ? RANK_PRESENT_NAME : 0) | rank->position;
	else
		rank->value = present ? RANK_NAME : RANK_BELOW_FORMER_NAMES + former;
	return present || former;
}

static int compare_ranks(const void *left, const void *right)
{
	const struct rank *a = left, *b = right;

	if (a->value != b->value)
		return a->value < b->value ? -1 : 1;
	return (a->position > b->position) - (a->position < b->position);
}

size_t rank_headings(struct rank *ranks, size_t count, const struct link_names *link)
{
	size_t kept = 0;

	if (link && link->index && count)
		link_visit_altnames(link->index, match_altname, &(struct rank_list){ranks, count});
	for (size_t i = 0; i < count; i++) {
		ranks[i].position = i;
		if (!ranks[i].heading || (link && match_names(&ranks[i], link)))
			ranks[kept++] = ranks[i];
	}
	qsort(ranks, kept, sizeof(*ranks), compare_ranks);
	return kept;
}
