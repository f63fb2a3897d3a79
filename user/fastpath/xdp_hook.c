// SPDX-License-Identifier: MIT
#include "fastpath/xdp_hook.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <linux/magic.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>
#include <xdp/libxdp.h>

#include "base/descriptors.h"
#include "base/loop.h"
#include "fastpath/library_log.h"
#include "fastpath/undo_log.h"
#include "host/link.h"
#include "host/nic.h"

enum {
	DISPATCHER_PRIORITY = 90, /* after filters (xdp-filter has 10) and the default of 50 */
	LEAK_GUARD_DESCRIPTORS = 128,
	DISPATCHER_DESCRIPTORS = 30,
	/* In place of a descriptor. */
	NO_PROGRAM = -1,
	UNOPENED = -2,
};

/*
 * libxdp 1.3 leaks a descriptor for each program that it looks at. Each would keep a replaced
 * program and its maps in memory for as long as the process lives.
 */
struct leak_guard {
	int unused[LEAK_GUARD_DESCRIPTORS]; /* the lowest, which the kernel gives out first */
};

/* What is on a hook. */
struct hook {
	int link;
	enum mode mode;                 /* MODE_NONE if the hook is free */
	struct xdp_multiprog *programs; /* NULL then, and where libxdp can't open them */
	bool dispatcher;
	char foreign[64];           /* the name of someone else's program, or empty */
	uint32_t unknown;           /* its id, if the name can't be read */
	uint32_t own_id;            /* of one of ours, or 0 */
	int own_fd;                 /* if that is attached directly */
	struct xdp_program *member; /* if it is under the dispatcher */
	struct leak_guard leaks;
};

static void leak_guard_begin(struct leak_guard *guard)
{
	struct pollfd probes[LEAK_GUARD_DESCRIPTORS];
	int found = 0;

	*guard = (struct leak_guard){0};
	for (int first = 0; found < LEAK_GUARD_DESCRIPTORS; first += LEAK_GUARD_DESCRIPTORS) {
		for (int i = 0; i < LEAK_GUARD_DESCRIPTORS; i++)
			probes[i] = (struct pollfd){.fd = first + i};
		if (poll(probes, LEAK_GUARD_DESCRIPTORS, 0) < 0)
			return;
		for (int i = 0; i < LEAK_GUARD_DESCRIPTORS && found < LEAK_GUARD_DESCRIPTORS; i++)
			if (probes[i].revents & POLLNVAL)
				guard->unused[found++] = probes[i].fd;
	}
}

/* Closes the BPF descriptors that have appeared since the beginning. */
static void leak_guard_end(const struct leak_guard *guard)
{
	for (int i = 0; i < LEAK_GUARD_DESCRIPTORS; i++) {
		__u32 info = 0;
		__u32 size = 0;

		if (guard->unused[i] && bpf_obj_get_info_by_fd(guard->unused[i], &info, &size) == 0)
			close(guard->unused[i]);
	}
}

static enum xdp_attach_mode libxdp_mode(enum mode mode)
{
	return mode == MODE_NATIVE ? XDP_MODE_NATIVE : XDP_MODE_SKB;
}

static __u32 kernel_mode(enum mode mode)
{
	return mode == MODE_NATIVE ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE;
}

static bool is_ours(const struct xdp_program *program)
{
	return strcmp(xdp_program__name(program), PROGRAM_NAME) == 0;
}

static void note_program(struct hook *hook, struct xdp_program *program)
{
	const char *name = xdp_program__name(program);

	if (is_ours(program)) {
		hook->own_id = xdp_program__id(program);
		hook->member = program;
	} else {
		snprintf(hook->foreign, sizeof(hook->foreign), "%s", *name ? name : "unnamed");
	}
}

static int read_by_libxdp(struct hook *hook, struct error *error)
{
	struct xdp_program *each = NULL;
	int result;

	leak_guard_begin(&hook->leaks);
	hook->programs = xdp_multiprog__get_from_ifindex(hook->link);
	result = (int)libxdp_get_error(hook->programs);
	if (result) {
		leak_guard_end(&hook->leaks);
		if (result == -EOPNOTSUPP)
			return fail(error, "its XDP dispatcher is of a version that this libxdp "
					   "can't read");
		return fail(error, "cannot inspect its XDP programs: %s", strerror(-result));
	}
	hook->dispatcher = !xdp_multiprog__is_legacy(hook->programs);
	if (!hook->dispatcher)
		note_program(hook, xdp_multiprog__main_prog(hook->programs));
	while (hook->dispatcher && (each = xdp_multiprog__next_prog(each, hook->programs)))
		note_program(hook, each);
	return 0;
}

/* Another program may be a dispatcher, under which a more privileged nixdp has put ours. */
static int read_by_undo_log(struct hook *hook, const struct hooks *hooks, uint32_t id,
			    struct error *error)
{
	struct undo_log undo_log;
	bool recorded = undo_log_read(&undo_log, hooks->undo_log);

	if (undo_log_has_program(&undo_log, id))
		hook->own_id = id;
	else if (recorded ? undo_log.xdp_program &&
				    !undo_log_has_loaded(&undo_log, undo_log.xdp_program)
			  : hooks->had_program)
		return fail(error, "cannot inspect its XDP programs, which takes CAP_SYS_ADMIN");
	else
		hook->unknown = id;
	return 0;
}

static int hook_open(struct hook *hook, const struct hooks *hooks, struct error *error)
{
	struct link_xdp query;

	library_log_capture();
	*hook = (struct hook){.link = hooks->link, .mode = MODE_NONE, .own_fd = NO_PROGRAM};
	if (link_read_xdp(hook->link, &query))
		return errno == ENODEV ? 0 : fail_errno(error, "cannot inspect its XDP programs");
	if (!query.native && !query.generic)
		return 0;
	hook->mode = query.native ? MODE_NATIVE : MODE_GENERIC;
	if (ids_are_open() ? read_by_libxdp(hook, error)
			   : read_by_undo_log(hook, hooks, query.native ?: query.generic, error))
		return -1;
	if (hook->own_id && !hook->dispatcher &&
	    (hook->own_fd = ids_open_program(hook->own_id)) < 0)
		hook->own_fd = UNOPENED;
	return 0;
}

static void hook_close(struct hook *hook)
{
	close_if_open(hook->own_fd);
	xdp_multiprog__close(hook->programs);
	leak_guard_end(&hook->leaks);
}

/*
 * Puts `new` where `old` is, and fails if anything else is there. libxdp has no call for this. The
 * kernel can't check for a program that is UNOPENED, so the caller has only just seen its id there.
 */
static int exchange(int link, enum mode mode, int old, int new)
{
	LIBBPF_OPTS(bpf_xdp_attach_opts, options, .old_prog_fd = old < 0 ? 0 : old);
	__u32 guard = old == NO_PROGRAM ? XDP_FLAGS_UPDATE_IF_NOEXIST
		      : old == UNOPENED ? 0
					: XDP_FLAGS_REPLACE;

	library_log_capture();
	return bpf_xdp_attach(link, new, kernel_mode(mode) | guard, &options);
}

/* `member` is for a hook with a dispatcher. */
static int detach(const struct hook *hook, struct xdp_program *member)
{
	if (hook->dispatcher)
		return xdp_program__detach(member, hook->link, libxdp_mode(hook->mode), 0);
	return exchange(hook->link, hook->mode, hook->own_fd, NO_PROGRAM);
}

static void reattach(const struct hook *hook)
{
	if (hook->dispatcher)
		xdp_program__attach(hook->member, hook->link, libxdp_mode(hook->mode), 0);
	else if (hook->own_fd >= 0)
		exchange(hook->link, hook->mode, NO_PROGRAM, hook->own_fd);
}

/* libxdp would find this out too, but only after loading the program a second time. */
bool xdp_hook_can_share(void)
{
	const char *path = secure_getenv("LIBXDP_BPFFS");
	struct statfs filesystem;

	return ids_are_open() && statfs(path ? path : "/sys/fs/bpf", &filesystem) == 0 &&
	       filesystem.f_type == (typeof(filesystem.f_type))BPF_FS_MAGIC;
}

static int attach_by_libxdp(int link, enum mode mode, const struct program *program,
			    struct hook_position *position)
{
	struct bpf_object *copy = program_open_copy(program);
	DECLARE_LIBXDP_OPTS(xdp_program_opts, options, .obj = copy, .prog_name = PROGRAM_NAME);
	struct xdp_program *handle = xdp_program__create(&options);
	int result = (int)libxdp_get_error(handle);

	if (!result) {
		xdp_program__set_xdp_frags_support(handle, true);
		xdp_program__set_run_prio(handle, DISPATCHER_PRIORITY);
		result = xdp_program__attach(handle, link, libxdp_mode(mode), 0);
		/* Where the kernel has no dispatcher, libxdp attaches the program itself. */
		position->program_id = xdp_program__id(handle);
		position->method = xdp_hook_program_id(link) == position->program_id
					   ? METHOD_DIRECT
					   : METHOD_DISPATCHER;
		xdp_program__close(handle);
	}
	bpf_object__close(copy);
	return result;
}

static int attach_directly(int link, enum mode mode, int old, const struct program *program,
			   struct hook_position *position, struct error *error)
{
	int result = exchange(link, mode, old, program->fd);

	if (result)
		return fail(error, "%s refused %s XDP (%s)",
			    mode == MODE_NATIVE ? "the driver" : "the kernel", mode_name(mode),
			    library_log_cause(-result));
	position->method = METHOD_DIRECT;
	position->program_id = xdp_hook_program_id(link);
	return 0;
}

static int attach_to_free_hook(int link, enum mode mode, const struct program *program,
			       struct hook_position *position, struct error *error)
{
	struct leak_guard leaks;
	int result = -1;

	if (xdp_hook_can_share()) {
		/* libxdp would take a lack of them for a kernel that can't run its dispatcher. */
		if (descriptors_check(DISPATCHER_DESCRIPTORS, error))
			return -1;
		leak_guard_begin(&leaks);
		result = attach_by_libxdp(link, mode, program, position);
		leak_guard_end(&leaks);
	}
	return result ? attach_directly(link, mode, NO_PROGRAM, program, position, error) : 0;
}

/* The kernel allows one mode at a time, so the control plane answers for a moment. */
static int change_mode(const struct hook *hook, enum mode mode, const struct program *program,
		       struct hook_position *position, struct error *error)
{
	int result = detach(hook, hook->member);

	if (result)
		return fail(error, "cannot leave %s mode: %s", mode_name(hook->mode),
			    library_log_cause(-result));
	result = attach_to_free_hook(hook->link, mode, program, position, error);
	if (result)
		reattach(hook);
	return result;
}

static int check(const struct hook *hook, enum mode mode, struct error *error)
{
	if (hook->mode == MODE_NONE)
		return 0;
	if (hook->unknown)
		return fail(
			error,
			"the XDP program with id %u is attached, and sharing takes CAP_SYS_ADMIN",
			hook->unknown);
	if (!hook->dispatcher && strcmp(hook->foreign, "xdp_dispatcher") == 0 &&
	    !xdp_hook_can_share())
		return fail(
			error,
			"libxdp's dispatcher is attached, but joining it needs its BPF filesystem, "
			"which 'ip netns exec' hides and 'nsenter --net' does not");
	if (!hook->dispatcher && !hook->own_id)
		return fail(error, "the XDP program '%s' is attached, and can't be shared with",
			    hook->foreign);
	if (hook->mode != mode && (hook->foreign[0] || !hook->own_id))
		return fail(error, "the XDP program '%s' is attached in %s mode", hook->foreign,
			    mode_name(hook->mode));
	return 0;
}

int xdp_hook_check(const struct hooks *hooks, enum mode mode, struct error *error)
{
	struct hook hook;
	int result;

	if (hook_open(&hook, hooks, error))
		return -1;
	result = check(&hook, mode, error);
	hook_close(&hook);
	return result;
}

static int attach(const struct hook *hook, enum mode mode, const struct program *program,
		  struct hook_position *position, struct error *error)
{
	int result;

	if (hook->mode == MODE_NONE)
		return attach_to_free_hook(hook->link, mode, program, position, error);
	if (check(hook, mode, error))
		return -1;
	if (hook->mode != mode)
		return change_mode(hook, mode, program, position, error);
	if (!hook->dispatcher)
		return attach_directly(hook->link, mode, hook->own_fd, program, position, error);
	result = attach_by_libxdp(hook->link, mode, program, position);
	if (result)
		return fail(error, "libxdp could not add nixdp to the dispatcher%s%s (%s)",
			    hook->foreign[0] ? " that runs " : "", hook->foreign,
			    library_log_cause(-result));
	return 0;
}

int xdp_hook_attach(const struct hooks *hooks, enum mode mode, const struct program *program,
		    struct hook_position *position, struct error *error)
{
	struct hook hook;
	int result;

	if (hook_open(&hook, hooks, error))
		return -1;
	result = attach(&hook, mode, program, position, error);
	hook_close(&hook);
	return result;
}

static int explain_refusal(const struct hook *hook, int result, struct error *error)
{
	struct link link;

	error_set(error, 0, "cannot remove the XDP program: %s", library_log_cause(-result));
	if (hook->mode != MODE_NATIVE || link_by_index(&link, hook->link, IGNORE_ERROR) ||
	    link.mtu <= xdp_plain_mtu_max())
		return -1;
	error_append(error, "; ", "run 'ip link set %s mtu %u', try again, and raise the MTU after",
		     link.name, xdp_plain_mtu_max());
	return HOOK_MTU_TOO_LARGE;
}

/* Returns 1 if it went, 0 if it is not selected, or the failure. */
static int remove_one(const struct hook *hook, struct selection selection, uint32_t id,
		      struct xdp_program *member, struct error *error)
{
	int result;

	if (!is_selected(selection, id))
		return 0;
	result = detach(hook, member);
	return result ? explain_refusal(hook, result, error) : 1;
}

int xdp_hook_remove(const struct hooks *hooks, struct selection selection, struct error *error)
{
	struct xdp_program *each = NULL;
	struct hook hook;
	int removed = 0;

	if (hook_open(&hook, hooks, error))
		return HOOK_UNREADABLE;
	if (!hook.dispatcher && hook.own_id)
		removed = remove_one(&hook, selection, hook.own_id, NULL, error);
	while (hook.dispatcher && removed >= 0 &&
	       (each = xdp_multiprog__next_prog(each, hook.programs))) {
		int result = is_ours(each) ? remove_one(&hook, selection, xdp_program__id(each),
							each, error)
					   : 0;

		removed = result < 0 ? result : removed + result;
	}
	hook_close(&hook);
	return removed;
}

struct hook_position xdp_hook_find(const struct hooks *hooks, enum mode *mode)
{
	struct hook_position position = {0};
	struct hook hook;

	if (hook_open(&hook, hooks, IGNORE_ERROR))
		return position;
	if (hook.own_id)
		position = (struct hook_position){
			hook.own_id, .method = hook.dispatcher ? METHOD_DISPATCHER : METHOD_DIRECT};
	*mode = hook.mode;
	hook_close(&hook);
	return position;
}

bool xdp_hook_lacks_ours(const struct hooks *hooks)
{
	struct hook hook;

	if (hook_open(&hook, hooks, IGNORE_ERROR))
		return false;
	hook_close(&hook);
	return !hook.own_id;
}

void xdp_hook_put_back(int link, enum mode mode, int fd)
{
	exchange(link, mode, NO_PROGRAM, fd);
}

void xdp_hook_forget(int link)
{
	library_log_capture();
	if (xdp_hook_can_share())
		libxdp_clean_references(link);
}

uint32_t xdp_hook_program_id(int link)
{
	struct link_xdp query;

	link_read_xdp(link, &query);
	return query.native ? query.native : query.generic;
}
