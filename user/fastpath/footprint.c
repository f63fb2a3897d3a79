// SPDX-License-Identifier: MIT
#include "fastpath/footprint.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "host/card.h"
#include "host/link.h"

bool footprint_read(struct footprint *footprint, const char *path)
{
	int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
	bool found;

	*footprint = (struct footprint){0};
	if (fd < 0)
		return false;
	found = read(fd, footprint, sizeof(*footprint)) > 0;
	close(fd);
	return found;
}

/* It is one write of less than a page, which a kill can't cut in two. */
int footprint_write(const struct footprint *footprint, const char *path, struct error *error)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
	int result = 0;

	if (fd < 0 || write(fd, footprint, sizeof(*footprint)) != sizeof(*footprint))
		result = fail_errno(error, "cannot write %s", path);
	if (fd >= 0)
		close(fd);
	return result;
}

/* FOOTPRINT_LINKS_MAX if it has none. */
static size_t find_entry(const struct footprint *footprint, int link)
{
	size_t at = 0;

	while (at < FOOTPRINT_LINKS_MAX && footprint->lost[at].link != link)
		at++;
	return at;
}

uint32_t footprint_offloads(const struct footprint *footprint, int link)
{
	size_t at = find_entry(footprint, link);

	return at < FOOTPRINT_LINKS_MAX ? footprint->lost[at].offloads : 0;
}

void footprint_forget_link(struct footprint *footprint, int link)
{
	size_t at = find_entry(footprint, link);

	footprint->unmarked_qdisc = false;
	if (at < FOOTPRINT_LINKS_MAX)
		footprint->lost[at] = (struct lost_offloads){0};
}

static int add_link(struct footprint *footprint, const struct link *link, struct error *error)
{
	size_t at = find_entry(footprint, link->index);
	struct offloads offloads;

	if (card_read_offloads(link, &offloads, error))
		return -1;
	if (!(offloads.on & OFFLOADS_MERGING))
		return 0;
	if (at == FOOTPRINT_LINKS_MAX)
		at = find_entry(footprint, 0);
	if (at == FOOTPRINT_LINKS_MAX)
		return fail(error, "XDP would turn offloads off on more than %d links",
			    FOOTPRINT_LINKS_MAX);
	footprint->lost[at].link = link->index;
	footprint->lost[at].offloads |= offloads.on & OFFLOADS_MERGING;
	return 0;
}

/* Upper links come first, since a port can't have LRO back before its bond has. */
static int add_stack(struct footprint *footprint, const struct inventory *inventory,
		     const struct link *link, int depth, struct error *error)
{
	if (add_link(footprint, link, error))
		return -1;
	for (size_t i = 0; depth < LINK_STACK_DEPTH_MAX && i < inventory->link_count; i++) {
		const struct link *lower = &inventory->links[i];

		if ((lower->master == link->index || lower->index == link->parent) &&
		    add_stack(footprint, inventory, lower, depth + 1, error))
			return -1;
	}
	return 0;
}

int footprint_add_offloads(struct footprint *footprint, const struct inventory *inventory,
			   const struct link *link, struct error *error)
{
	return add_stack(footprint, inventory, link, 0, error);
}

/* Leaves in the entry those that are off. False if that is none, or the link has gone. */
static bool trim(struct lost_offloads *entry, struct link *link)
{
	struct offloads offloads;
	struct error unused;

	if (entry->link && link_by_index(link, entry->link, &unused) == 0 &&
	    card_read_offloads(link, &offloads, &unused) == 0 && entry->offloads & ~offloads.on) {
		entry->offloads &= ~offloads.on;
		return true;
	}
	*entry = (struct lost_offloads){0};
	return false;
}

void footprint_trim_offloads(struct footprint *footprint)
{
	struct link link;

	for (size_t i = 0; i < FOOTPRINT_LINKS_MAX; i++)
		trim(&footprint->lost[i], &link);
}

int footprint_restore_offloads(struct footprint *footprint, struct error *error)
{
	struct link link;
	int result = 0;

	for (size_t i = 0; i < FOOTPRINT_LINKS_MAX; i++) {
		if (trim(&footprint->lost[i], &link) &&
		    card_turn_on(&link, footprint->lost[i].offloads, error))
			result = -1;
		footprint->lost[i] = (struct lost_offloads){0};
	}
	return result;
}
