// SPDX-License-Identifier: MIT
#include "fastpath/hook.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "fastpath/clsact.h"
#include "fastpath/footprint.h"
#include "fastpath/tc_hook.h"
#include "fastpath/xdp_hook.h"

static int attach_xdp(const struct hooks *hooks, const struct inventory *inventory, enum mode mode,
		      const struct program *program, struct hook_position *position,
		      struct error *error)
{
	struct footprint footprint;
	struct error unused;
	int result;

	footprint_read(&footprint, hooks->footprint);
	if (footprint_add_offloads(&footprint, inventory, inventory_link(inventory, hooks->link),
				   error) ||
	    footprint_write(&footprint, hooks->footprint, error))
		return -1;
	result = xdp_hook_attach(hooks->link, mode, program, position, error);
	footprint_trim_offloads(&footprint);
	if (!result)
		footprint.xdp_program = position->program_id;
	/* The file has its room by now. */
	footprint_write(&footprint, hooks->footprint, &unused);
	return result;
}

static int attach_tc(const struct hooks *hooks, int fd, struct hook_position *position,
		     struct error *error)
{
	struct footprint footprint;
	struct error unused;

	footprint_read(&footprint, hooks->footprint);
	if (footprint_write(&footprint, hooks->footprint, error) ||
	    tc_hook_attach(hooks, fd, position, error))
		return -1;
	footprint_read(&footprint, hooks->footprint);
	footprint.tc_program = position->program_id;
	footprint_write(&footprint, hooks->footprint, &unused);
	return 0;
}

int hook_attach(const struct hooks *hooks, const struct inventory *inventory, enum mode mode,
		const struct program *program, struct hook_position *position, struct error *error)
{
	if (mode == MODE_TC)
		return attach_tc(hooks, program->fd, position, error);
	return attach_xdp(hooks, inventory, mode, program, position, error);
}

static bool may_exist(uint32_t id)
{
	int fd = id ? bpf_prog_get_fd_by_id(id) : -ENOENT;

	if (fd >= 0)
		close(fd);
	return fd != -ENOENT;
}

/* A hook that can't be read is someone else's affair, unless a program of ours may be on it. */
static int judge(int removed, uint32_t *recorded, struct selection selection, bool unrecorded)
{
	bool selected = is_selected(selection, *recorded);

	if (removed == HOOK_UNREADABLE && !unrecorded && !(selected && may_exist(*recorded)))
		removed = 0;
	if (removed >= 0 && selected)
		*recorded = 0;
	return removed;
}

static int take_off(const struct hooks *hooks, struct selection selection, struct error *error)
{
	struct footprint footprint;
	bool recorded = footprint_read(&footprint, hooks->footprint);
	struct error unused;
	int xdp, tc;

	xdp = judge(xdp_hook_remove(hooks->link, selection, error), &footprint.xdp_program,
		    selection, !recorded && hooks->had_program);
	if (xdp < 0)
		return xdp;
	tc = judge(tc_hook_remove(hooks->link, selection, error), &footprint.tc_program, selection,
		   false);
	if (recorded)
		footprint_write(&footprint, hooks->footprint, &unused);
	return tc < 0 ? tc : xdp + tc;
}

static void tidy(const struct hooks *hooks)
{
	struct footprint footprint;
	struct error error;

	if (!footprint_read(&footprint, hooks->footprint))
		return;
	clsact_tidy(hooks->link, &footprint);
	/* They stay off beside someone else's XDP program too, which could not work with them. */
	if (!xdp_hook_holder(hooks->link) && footprint_restore_offloads(&footprint, &error))
		log_warning("%s", error.text);
	footprint_write(&footprint, hooks->footprint, &error);
}

int hook_remove(const struct hooks *hooks, uint32_t id, struct error *error)
{
	return id ? take_off(hooks, (struct selection){id, false}, error) : 0;
}

int hook_remove_except(const struct hooks *hooks, uint32_t id, struct error *error)
{
	int removed = take_off(hooks, (struct selection){id, true}, error);

	tidy(hooks);
	return removed;
}

void hook_forget(const struct hooks *hooks)
{
	struct footprint footprint;
	struct error unused;

	if (footprint_read(&footprint, hooks->footprint)) {
		footprint_forget_link(&footprint, hooks->link);
		footprint_write(&footprint, hooks->footprint, &unused);
	}
	xdp_hook_forget(hooks->link);
}

struct hook_position hook_find(int link, enum mode *mode)
{
	struct hook_position position = tc_hook_find(link);

	*mode = MODE_TC;
	return position.program_id ? position : xdp_hook_find(link, mode);
}

struct hook_bookmark hook_mark(const struct hooks *hooks)
{
	struct hook_bookmark bookmark = {.fd = -1};
	struct hook_position position = hook_find(hooks->link, &bookmark.mode);

	/* One under the dispatcher stays beside its successor. */
	if (position.program_id && position.method != METHOD_DISPATCHER) {
		bookmark.id = position.program_id;
		bookmark.fd = bpf_prog_get_fd_by_id(bookmark.id);
	}
	return bookmark;
}

static void put_back(const struct hooks *hooks, const struct hook_bookmark *bookmark)
{
	struct hook_position position;
	struct footprint footprint;
	struct error unused;

	/* A failure only means that some program could not be removed, and is still there. */
	take_off(hooks, (struct selection){bookmark->id, true}, &unused);
	if (bookmark->mode == MODE_TC) {
		if (!tc_hook_find(hooks->link).program_id)
			attach_tc(hooks, bookmark->fd, &position, &unused);
		return;
	}
	xdp_hook_put_back(hooks->link, bookmark->mode, bookmark->fd);
	footprint_read(&footprint, hooks->footprint);
	footprint.xdp_program = bookmark->id;
	footprint_write(&footprint, hooks->footprint, &unused);
}

void hook_unmark(const struct hooks *hooks, const struct hook_bookmark *bookmark, bool restore)
{
	if (restore && bookmark->fd >= 0)
		put_back(hooks, bookmark);
	if (restore)
		tidy(hooks);
	if (bookmark->fd >= 0)
		close(bookmark->fd);
}

int hook_move_last(const struct hooks *hooks, int fd, struct hook_position *position,
		   struct error *error)
{
	/* tcx takes a program only once, so the control plane answers for a moment. */
	if (hook_remove(hooks, position->program_id, error) < 0)
		return -1;
	position->method = METHOD_NONE;
	return attach_tc(hooks, fd, position, error);
}
