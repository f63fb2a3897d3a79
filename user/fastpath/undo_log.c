// SPDX-License-Identifier: MIT
#include "fastpath/undo_log.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/loop.h"
#include "host/link.h"
#include "host/nic.h"

bool undo_log_read(struct undo_log *undo_log, const char *path)
{
	int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
	bool found;

	*undo_log = (struct undo_log){0};
	if (fd < 0)
		return false;
	found = read(fd, undo_log, sizeof(*undo_log)) > 0;
	close(fd);
	return found;
}

/* It is one write of less than a page, which a kill can't cut in two. */
int undo_log_write(const struct undo_log *undo_log, const char *path, struct error *error)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
	int result = 0;

	if (fd < 0 || write(fd, undo_log, sizeof(*undo_log)) != sizeof(*undo_log))
		result = fail_errno(error, "cannot write %s", path);
	close_if_open(fd);
	return result;
}

void undo_log_add_loaded(struct undo_log *undo_log, uint32_t id)
{
	uint32_t *loaded = undo_log->loaded;

	if (loaded[0] != id)
		memmove(&loaded[1], loaded, sizeof(undo_log->loaded) - sizeof(id));
	loaded[0] = id;
}

bool undo_log_has_loaded(const struct undo_log *undo_log, uint32_t id)
{
	for (size_t i = 0; id && i < UNDO_LOG_PROGRAMS_MAX; i++)
		if (undo_log->loaded[i] == id)
			return true;
	return false;
}

bool undo_log_has_program(const struct undo_log *undo_log, uint32_t id)
{
	return id && (id == undo_log->xdp_program || id == undo_log->tc_program ||
		      undo_log_has_loaded(undo_log, id));
}

/* UNDO_LOG_LINKS_MAX if it has none. */
static size_t find_entry(const struct undo_log *undo_log, int link)
{
	size_t at = 0;

	while (at < UNDO_LOG_LINKS_MAX && undo_log->lost[at].link != link)
		at++;
	return at;
}

uint32_t undo_log_offloads(const struct undo_log *undo_log, int link)
{
	size_t at = find_entry(undo_log, link);

	return at < UNDO_LOG_LINKS_MAX ? undo_log->lost[at].offloads : 0;
}

void undo_log_forget_link(struct undo_log *undo_log, int link)
{
	size_t at = find_entry(undo_log, link);

	undo_log->unmarked_qdisc = false;
	if (at < UNDO_LOG_LINKS_MAX)
		undo_log->lost[at] = (struct lost_offloads){0};
}

static int add_link(struct undo_log *undo_log, const struct link *link, struct error *error)
{
	size_t at = find_entry(undo_log, link->index);
	struct offloads offloads;

	if (nic_read_offloads(link, &offloads, error))
		return -1;
	if (!(offloads.on & OFFLOADS_MERGING))
		return 0;
	if (at == UNDO_LOG_LINKS_MAX)
		at = find_entry(undo_log, 0);
	if (at == UNDO_LOG_LINKS_MAX)
		return fail(error, "XDP would turn offloads off on more than %d links",
			    UNDO_LOG_LINKS_MAX);
	undo_log->lost[at].link = link->index;
	undo_log->lost[at].offloads |= offloads.on & OFFLOADS_MERGING;
	return 0;
}

/* Upper links come first, since a port can't have LRO back before its bond has. */
static int add_stack(struct undo_log *undo_log, const struct inventory *inventory,
		     const struct link *link, int depth, struct error *error)
{
	if (add_link(undo_log, link, error))
		return -1;
	for (size_t i = 0; depth < LINK_STACK_DEPTH_MAX && i < inventory->link_count; i++) {
		const struct link *lower = &inventory->links[i];

		if ((lower->master == link->index || lower->index == link->parent) &&
		    add_stack(undo_log, inventory, lower, depth + 1, error))
			return -1;
	}
	return 0;
}

int undo_log_add_offloads(struct undo_log *undo_log, const struct inventory *inventory,
			  const struct link *link, struct error *error)
{
	return add_stack(undo_log, inventory, link, 0, error);
}

/* Leaves in the entry those that are off. False if that is none, or the link has gone. */
static bool trim(struct lost_offloads *entry, struct link *link)
{
	struct offloads offloads;

	if (entry->link && link_by_index(link, entry->link, IGNORE_ERROR) == 0 &&
	    nic_read_offloads(link, &offloads, IGNORE_ERROR) == 0 &&
	    entry->offloads & ~offloads.on) {
		entry->offloads &= ~offloads.on;
		return true;
	}
	*entry = (struct lost_offloads){0};
	return false;
}

void undo_log_trim_offloads(struct undo_log *undo_log)
{
	struct link link;

	for (size_t i = 0; i < UNDO_LOG_LINKS_MAX; i++)
		trim(&undo_log->lost[i], &link);
}

int undo_log_restore_offloads(struct undo_log *undo_log, struct error *error)
{
	struct link link;
	int result = 0;

	for (size_t i = 0; i < UNDO_LOG_LINKS_MAX; i++) {
		if (trim(&undo_log->lost[i], &link) &&
		    nic_turn_on(&link, undo_log->lost[i].offloads, error))
			result = -1;
		undo_log->lost[i] = (struct lost_offloads){0};
	}
	return result;
}
