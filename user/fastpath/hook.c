// SPDX-License-Identifier: MIT
#include "fastpath/hook.h"

#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "fastpath/tc_hook.h"
#include "fastpath/undo_log.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "host/nic.h"
#include "host/watcher.h"

/* The file was written before the program was attached, so it has its room. */
static void record_program(const struct hooks *hooks, enum mode mode, uint32_t id)
{
	struct undo_log undo_log;

	undo_log_read(&undo_log, hooks->undo_log);
	*(mode == MODE_TC ? &undo_log.tc_program : &undo_log.xdp_program) = id;
	undo_log_write(&undo_log, hooks->undo_log, IGNORE_ERROR);
}

static int attach_xdp(const struct hooks *hooks, const struct inventory *inventory, enum mode mode,
		      const struct program *program, struct hook_position *position,
		      struct error *error)
{
	struct undo_log undo_log;
	int result;

	undo_log_read(&undo_log, hooks->undo_log);
	undo_log_add_loaded(&undo_log, program_info(program->fd).id);
	if (undo_log_add_offloads(&undo_log, inventory, inventory_link(inventory, hooks->link),
				  error) ||
	    undo_log_write(&undo_log, hooks->undo_log, error))
		return -1;
	result = xdp_hook_attach(hooks, mode, program, position, error);
	undo_log_trim_offloads(&undo_log);
	if (!result)
		undo_log.xdp_program = position->program_id;
	/* The file has its room by now. */
	undo_log_write(&undo_log, hooks->undo_log, IGNORE_ERROR);
	return result;
}

static int attach_tc(const struct hooks *hooks, int fd, bool fits_tcx,
		     struct hook_position *position, struct error *error)
{
	struct undo_log undo_log;

	undo_log_read(&undo_log, hooks->undo_log);
	undo_log_add_loaded(&undo_log, program_info(fd).id);
	if (undo_log_write(&undo_log, hooks->undo_log, error) ||
	    tc_hook_attach(hooks, fd, fits_tcx, position, error))
		return -1;
	record_program(hooks, MODE_TC, position->program_id);
	return 0;
}

int hook_attach(const struct hooks *hooks, const struct inventory *inventory, enum mode mode,
		const struct program *program, struct hook_position *position, struct error *error)
{
	if (mode == MODE_TC)
		return attach_tc(hooks, program->fd, program->options.namespace_cookie, position,
				 error);
	return attach_xdp(hooks, inventory, mode, program, position, error);
}

static bool may_exist(uint32_t id)
{
	int fd = id ? ids_open_program(id) : -ENOENT;

	close_if_open(fd);
	return fd != -ENOENT;
}

/*
 * Forgets a recorded program that has been removed. A hook that can't be read is no failure, unless
 * a program of ours may be on it.
 */
static int record_removal(int removed, uint32_t *recorded, struct selection selection,
			  bool unrecorded)
{
	bool selected = is_selected(selection, *recorded);

	if (removed == HOOK_UNREADABLE && !unrecorded && !(selected && may_exist(*recorded)))
		removed = 0;
	if (removed >= 0 && selected)
		*recorded = 0;
	return removed;
}

static int remove_programs(const struct hooks *hooks, struct selection selection,
			   struct error *error)
{
	struct undo_log undo_log;
	bool recorded = undo_log_read(&undo_log, hooks->undo_log);
	int xdp, tc;

	xdp = record_removal(xdp_hook_remove(hooks, selection, error), &undo_log.xdp_program,
			     selection, !recorded && hooks->had_program);
	if (xdp < 0)
		return xdp;
	tc = record_removal(tc_hook_remove(hooks, selection, error), &undo_log.tc_program,
			    selection, false);
	if (recorded)
		undo_log_write(&undo_log, hooks->undo_log, IGNORE_ERROR);
	return tc < 0 ? tc : xdp + tc;
}

/* A qdisc of ours has its mark, so it goes even if the undo log is lost. */
static void undo_changes(const struct hooks *hooks)
{
	struct undo_log undo_log;
	bool recorded = undo_log_read(&undo_log, hooks->undo_log);
	struct error error;

	tc_hook_remove_qdisc(hooks->link, &undo_log);
	if (!recorded)
		return;
	/* They stay off beside someone else's XDP program too, which could not work with them. */
	if (!xdp_hook_program_id(hooks->link) && undo_log_restore_offloads(&undo_log, &error))
		log_warning("%s", error.text);
	undo_log_write(&undo_log, hooks->undo_log, &error);
}

int hook_remove(const struct hooks *hooks, uint32_t id, struct error *error)
{
	return id ? remove_programs(hooks, (struct selection){id, false}, error) : 0;
}

int hook_remove_except(const struct hooks *hooks, uint32_t id, struct error *error)
{
	int removed = remove_programs(hooks, (struct selection){id, true}, error);

	undo_changes(hooks);
	return removed;
}

void hook_forget(const struct hooks *hooks)
{
	struct undo_log undo_log;

	if (undo_log_read(&undo_log, hooks->undo_log)) {
		undo_log_forget_link(&undo_log, hooks->link);
		undo_log_write(&undo_log, hooks->undo_log, IGNORE_ERROR);
	}
	xdp_hook_forget(hooks->link);
}

struct hook_position hook_find(const struct hooks *hooks, enum mode *mode)
{
	struct hook_position position = tc_hook_find(hooks);

	*mode = MODE_TC;
	return position.program_id ? position : xdp_hook_find(hooks, mode);
}

struct hook_backup hook_back_up(const struct hooks *hooks)
{
	struct hook_backup backup = {.fd = -1};
	struct hook_position position = hook_find(hooks, &backup.mode);

	/* One under the dispatcher stays beside its successor. */
	if (position.program_id && position.method != METHOD_DISPATCHER) {
		backup.id = position.program_id;
		backup.method = position.method;
		backup.fd = ids_open_program(backup.id);
	}
	return backup;
}

static void restore_backup(const struct hooks *hooks, const struct hook_backup *backup)
{
	struct hook_position position;

	/* A failure only means that some program could not be removed, and is still there. */
	remove_programs(hooks, (struct selection){backup->id, true}, IGNORE_ERROR);
	if (backup->mode == MODE_TC) {
		if (!tc_hook_find(hooks).program_id)
			attach_tc(hooks, backup->fd, backup->method == METHOD_TCX, &position,
				  IGNORE_ERROR);
		return;
	}
	xdp_hook_put_back(hooks->link, backup->mode, backup->fd);
	record_program(hooks, backup->mode, backup->id);
}

void hook_end_backup(const struct hooks *hooks, const struct hook_backup *backup, bool restore)
{
	if (restore && backup->fd >= 0)
		restore_backup(hooks, backup);
	if (restore)
		undo_changes(hooks);
	close_if_open(backup->fd);
}

int hook_move_last(const struct hooks *hooks, const struct program *program,
		   struct hook_position *position, struct error *error)
{
	/* tcx takes a program only once, so the control plane answers for a moment. */
	if (hook_remove(hooks, position->program_id, error) < 0)
		return -1;
	position->method = METHOD_NONE;
	return hook_attach(hooks, NULL, MODE_TC, program, position, error);
}

/* Returns whether it was raised. An MTU that someone else has set meanwhile stays. */
static bool restore_mtu(const struct link *before, struct error *failure)
{
	struct link now;

	return before->mtu > xdp_plain_mtu_max() &&
	       link_by_index(&now, before->index, IGNORE_ERROR) == 0 &&
	       now.mtu == xdp_plain_mtu_max() && link_set_mtu(before, before->mtu, failure) == 0;
}

/* The kernel lowers the MTU of a link with that of the one below it, but never raises it. */
static void restore_stacked_mtus(const struct inventory *before, const struct link *link,
				 struct error *failure)
{
	if (!restore_mtu(link, failure))
		return;
	for (size_t i = 0; i < before->link_count; i++)
		if (before->links[i].parent == link->index)
			restore_stacked_mtus(before, &before->links[i], failure);
}

int hook_remove_except_at_low_mtu(const struct hooks *hooks, uint32_t id, struct error *error)
{
	struct error failure = {0};
	struct inventory before;
	const struct link *link;
	int result;

	if (watcher_read_once(WATCH_LINKS, &before, error))
		return -1;
	link = inventory_link(&before, hooks->link);
	if (link && link->mtu > xdp_plain_mtu_max())
		link_set_mtu(link, xdp_plain_mtu_max(), &failure);
	result = hook_remove_except(hooks, id, error);
	if (link)
		restore_stacked_mtus(&before, link, &failure);
	inventory_free(&before);
	return failure.text[0] ? fail(error, "%s", failure.text) : result;
}
