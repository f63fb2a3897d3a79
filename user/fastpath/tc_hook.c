// SPDX-License-Identifier: MIT
#include "fastpath/tc_hook.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/pkt_sched.h>
#include <linux/unistd.h>
#include <string.h>
#include <unistd.h>

#include "base/loop.h"
#include "fastpath/library_log.h"
#include "fastpath/program.h"
#include "host/netlink.h"

/* Linux 6.6 added these, after the oldest headers and libbpf that we build with. */
#define TCX_INGRESS ((enum bpf_attach_type)46)

enum {
	TCX_BEFORE = 1 << 3,
	TCX_AFTER = 1 << 4,
	TCX_BY_ID = 1 << 5,
};

struct tcx_query {
	__u32 link, attach_type, query_flags, attach_flags;
	__aligned_u64 ids;
	__u32 count, padding;
	__aligned_u64 unused_lists[3];
	__aligned_u64 revision;
};

struct tcx_detach {
	__u32 link, fd, attach_type, flags, replaced_fd, neighbour_id;
	__aligned_u64 revision;
};

enum {
	TCX_PROGRAMS_MAX = 64,
	/* A filter that is added without a priority gets one ahead of this. */
	PRIORITY = UINT16_MAX,
	HANDLE = 0x6e69, /* "ni" */
	/* A qdisc has no name, so an empty chain of this number marks one that we made. */
	MARK_CHAIN = 0x6e69,
	PRIORITY_SHIFT = 16,
};

/* A link's tcx programs, in the order in which they run. */
struct tcx {
	bool exists;
	uint64_t revision; /* which every change raises */
	uint32_t count;
	uint32_t ids[TCX_PROGRAMS_MAX];
};

/* The filters that are not ours. */
struct foreign_filters {
	bool any;
	bool last; /* one of them shares our priority */
};

static void note_filter(const struct nlmsghdr *message, void *context)
{
	const struct tcmsg *filter = netlink_header(message, sizeof(*filter));
	struct foreign_filters *foreign = context;
	bool last;

	if (!filter)
		return;
	last = filter->tcm_info >> PRIORITY_SHIFT == PRIORITY;
	/* A message with no handle only heads the filters of one priority. */
	if (!filter->tcm_handle || (last && filter->tcm_handle == HANDLE))
		return;
	foreign->any = true;
	foreign->last |= last;
}

static void begin_request(union netlink_request *request, uint16_t type, uint16_t flags, int link,
			  uint32_t direction)
{
	struct tcmsg *header = netlink_begin(request, type, flags, sizeof(*header));

	header->tcm_ifindex = link;
	header->tcm_parent = TC_H_MAKE(TC_H_CLSACT, direction);
}

/* Adds, finds or deletes the mark. Returns whether that worked. */
static bool mark_request(int link, uint16_t type, uint16_t flags)
{
	union netlink_request request;

	begin_request(&request, type, flags | NLM_F_ACK, link, TC_H_MIN_INGRESS);
	mnl_attr_put_u32(&request.header, TCA_CHAIN, MARK_CHAIN);
	return netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, NULL, NULL) == 0;
}

/* If the filters can't be listed, there may be some. */
static struct foreign_filters find_foreign(int link, uint32_t direction)
{
	union netlink_request request;
	struct foreign_filters foreign = {0};

	begin_request(&request, RTM_GETTFILTER, NLM_F_DUMP, link, direction);
	if (netlink_ask_shared(&request, note_filter, &foreign) < 0)
		foreign.any = true;
	return foreign;
}

/* Whether someone else has a filter on the link's ingress. Needs no privileges. */
static bool has_foreign_filters(int link)
{
	return find_foreign(link, TC_H_MIN_INGRESS).any;
}

static struct bpf_tc_hook hook_at(int link, enum bpf_tc_attach_point point)
{
	library_log_capture();
	return (struct bpf_tc_hook){
		.sz = sizeof(struct bpf_tc_hook), .ifindex = link, .attach_point = point};
}

/* The id of our filter's program, or 0. */
static uint32_t find_filter(int link)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .handle = HANDLE, .priority = PRIORITY);
	struct bpf_tc_hook hook = hook_at(link, BPF_TC_INGRESS);

	return bpf_tc_query(&hook, &filter) ? 0 : filter.prog_id;
}

static int add_filter(int link, int fd)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = fd, .flags = BPF_TC_F_REPLACE, .handle = HANDLE,
		    .priority = PRIORITY);
	struct bpf_tc_hook hook = hook_at(link, BPF_TC_INGRESS);

	return bpf_tc_attach(&hook, &filter);
}

/* It is no failure if someone else's is there. */
static int add_qdisc(const struct hooks *hooks, struct error *error)
{
	struct bpf_tc_hook hook = hook_at(hooks->link, BPF_TC_INGRESS);
	struct undo_log undo_log;
	int result;

	undo_log_read(&undo_log, hooks->undo_log);
	undo_log.unmarked_qdisc = true;
	if (undo_log_write(&undo_log, hooks->undo_log, error))
		return -1;
	result = bpf_tc_hook_create(&hook);
	undo_log.unmarked_qdisc = !result && !mark_request(hooks->link, RTM_NEWCHAIN, NLM_F_CREATE);
	if (undo_log_write(&undo_log, hooks->undo_log, error))
		return -1;
	if (result && result != -EEXIST)
		return fail(error, "the kernel refused a clsact qdisc (%s)",
			    library_log_cause(-result));
	return 0;
}

/* Replaces our filter in place, or adds it, with a qdisc if there is none. */
static int attach_filter(const struct hooks *hooks, int fd, struct error *error)
{
	int result;

	/* Within one priority the newest filter runs first. */
	if (!find_filter(hooks->link) && find_foreign(hooks->link, TC_H_MIN_INGRESS).last)
		return fail(error,
			    "another ingress filter has the last priority, %d, so nixdp can't run "
			    "after it",
			    PRIORITY);
	result = add_filter(hooks->link, fd);
	/* That is how the kernel says that there is no qdisc. */
	if (result == -EINVAL) {
		if (add_qdisc(hooks, error))
			return -1;
		result = add_filter(hooks->link, fd);
	}
	if (result)
		return fail(error, "the kernel refused a tc filter (%s)",
			    library_log_cause(-result));
	return 0;
}

static int detach_filter(int link, struct error *error)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .handle = HANDLE, .priority = PRIORITY);
	struct bpf_tc_hook hook = hook_at(link, BPF_TC_INGRESS);
	int result = bpf_tc_detach(&hook, &filter);

	if (result)
		return fail(error, "cannot remove the tc filter: %s", library_log_cause(-result));
	return 0;
}

void tc_hook_remove_qdisc(int link, struct undo_log *undo_log)
{
	struct bpf_tc_hook hook = hook_at(link, BPF_TC_INGRESS | BPF_TC_EGRESS);

	if (find_filter(link) || !(undo_log->unmarked_qdisc || mark_request(link, RTM_GETCHAIN, 0)))
		return;
	if (has_foreign_filters(link) || find_foreign(link, TC_H_MIN_EGRESS).any)
		mark_request(link, RTM_DELCHAIN, 0);
	else
		bpf_tc_hook_destroy(&hook);
	undo_log->unmarked_qdisc = false;
}

static int list_tcx(int link, struct tcx *tcx, struct error *error)
{
	struct tcx_query query = {link, TCX_INGRESS, .ids = (uintptr_t)tcx->ids,
				  .count = TCX_PROGRAMS_MAX};
	int result = syscall(__NR_bpf, BPF_PROG_QUERY, &query, sizeof(query)) ? -errno : 0;

	tcx->exists = result != -EINVAL;
	tcx->revision = query.revision;
	tcx->count = result ? 0 : query.count;
	if (result && result != -EINVAL && result != -ENOENT && result != -ENODEV)
		return fail(error, "cannot list its tcx programs: %s", strerror(-result));
	return 0;
}

/* The count, if it is not there. */
static uint32_t find_place(const struct tcx *tcx, uint32_t id)
{
	uint32_t place = 0;

	while (place < tcx->count && tcx->ids[place] != id)
		place++;
	return place;
}

static bool is_listed(const struct tcx *tcx, uint32_t id)
{
	return find_place(tcx, id) < tcx->count;
}

/*
 * A descriptor, or else a negated errno: ENOENT if the program is not ours, and EPERM if it is but
 * can't be opened.
 */
static int open_ours(const struct hooks *hooks, uint32_t id)
{
	int fd = id ? ids_open_program(id) : -ENOENT;
	struct undo_log undo_log;

	if (fd == -EPERM) {
		undo_log_read(&undo_log, hooks->undo_log);
		return undo_log_has_program(&undo_log, id) || id == find_filter(hooks->link)
			       ? fd
			       : -ENOENT;
	}
	if (fd < 0 || strcmp(program_info(fd).name, PROGRAM_NAME) == 0)
		return fd;
	close(fd);
	return -ENOENT;
}

static bool is_ours(const struct hooks *hooks, uint32_t id)
{
	int fd = open_ours(hooks, id);

	close_if_open(fd);
	return fd >= 0 || fd == -EPERM;
}

static bool has_foreign_programs(const struct hooks *hooks, const struct tcx *tcx)
{
	for (uint32_t i = 0; i < tcx->count; i++)
		if (!is_ours(hooks, tcx->ids[i]))
			return true;
	return false;
}

static struct hook_position position_of(const struct hooks *hooks, uint32_t id,
					enum hook_method method, const struct tcx *tcx)
{
	/* The check that it is still last comes often, so one program alone is not opened. */
	return (struct hook_position){
		id, method,
		method == METHOD_TCX
			? tcx->count > is_listed(tcx, id) && has_foreign_programs(hooks, tcx)
			: has_foreign_programs(hooks, tcx) || has_foreign_filters(hooks->link)};
}

static int attach_tcx(const struct hooks *hooks, const struct tcx *tcx, int fd, struct error *error)
{
	int last = tcx->count ? open_ours(hooks, tcx->ids[tcx->count - 1]) : -1;
	LIBBPF_OPTS(bpf_prog_attach_opts, options, .flags = last < 0 ? 0 : BPF_F_REPLACE,
		    .replace_prog_fd = last < 0 ? 0 : last);
	int result = bpf_prog_attach_opts(fd, hooks->link, TCX_INGRESS, &options);

	close_if_open(last);
	return result ? fail(error, "the kernel refused a tcx program (%s)", strerror(-result)) : 0;
}

bool tc_hook_has_tcx(int link)
{
	struct tcx tcx;

	list_tcx(link, &tcx, IGNORE_ERROR);
	return tcx.exists;
}

int tc_hook_attach(const struct hooks *hooks, int fd, bool fits_tcx, struct hook_position *position,
		   struct error *error)
{
	struct tcx tcx;
	bool as_filter;

	if (list_tcx(hooks->link, &tcx, error))
		return -1;
	as_filter = !tcx.exists || !fits_tcx || has_foreign_filters(hooks->link);
	/* A link that has been away may still have it, and tcx takes a program only once. */
	if (as_filter ? attach_filter(hooks, fd, error)
		      : !is_listed(&tcx, program_info(fd).id) && attach_tcx(hooks, &tcx, fd, error))
		return -1;
	*position = position_of(hooks, program_info(fd).id, as_filter ? METHOD_CLSACT : METHOD_TCX,
				&tcx);
	return 0;
}

/*
 * A program that can't be opened is named by its place, and the revision ensures that it is still
 * there. Sets errno on failure.
 */
static int detach_tcx_by_place(int link, uint32_t id)
{
	struct tcx_detach request = {link, .attach_type = TCX_INGRESS};
	struct tcx tcx;
	uint32_t place;

	do {
		if (list_tcx(link, &tcx, IGNORE_ERROR))
			return -1;
		place = find_place(&tcx, id);
		request.flags = place ? TCX_AFTER | TCX_BY_ID : TCX_BEFORE;
		request.neighbour_id = place ? tcx.ids[place - 1] : 0;
		request.revision = tcx.revision;
		if (place == tcx.count ||
		    syscall(__NR_bpf, BPF_PROG_DETACH, &request, sizeof(request)) == 0)
			return 0;
	} while (errno == ESTALE);
	return -1;
}

static int remove_one(const struct hooks *hooks, uint32_t id, enum hook_method method,
		      struct error *error)
{
	int fd = open_ours(hooks, id), link = hooks->link;
	int result = 1;

	if (fd == -ENOENT)
		return 0;
	if (fd < 0 && fd != -EPERM) {
		error_set(error, -fd, "cannot inspect its tc programs");
		return HOOK_UNREADABLE;
	}
	if (method == METHOD_CLSACT && detach_filter(link, error))
		result = -1;
	else if (method == METHOD_TCX &&
		 (fd < 0 ? detach_tcx_by_place(link, id) : bpf_prog_detach2(fd, link, TCX_INGRESS)))
		result = fail_errno(error, "cannot remove the tcx program");
	close_if_open(fd);
	return result;
}

int tc_hook_remove(const struct hooks *hooks, struct selection selection, struct error *error)
{
	uint32_t filter = find_filter(hooks->link);
	struct tcx tcx;
	int removed = 0;

	if (list_tcx(hooks->link, &tcx, error))
		return HOOK_UNREADABLE;
	if (is_selected(selection, filter))
		removed = remove_one(hooks, filter, METHOD_CLSACT, error);
	for (uint32_t i = 0; i < tcx.count && removed >= 0; i++) {
		int result = is_selected(selection, tcx.ids[i])
				     ? remove_one(hooks, tcx.ids[i], METHOD_TCX, error)
				     : 0;

		removed = result < 0 ? result : removed + result;
	}
	return removed;
}

struct hook_position tc_hook_find(const struct hooks *hooks)
{
	uint32_t filter = find_filter(hooks->link);
	struct tcx tcx;

	list_tcx(hooks->link, &tcx, IGNORE_ERROR);
	if (is_ours(hooks, filter))
		return position_of(hooks, filter, METHOD_CLSACT, &tcx);
	for (uint32_t i = tcx.count; i--;)
		if (is_ours(hooks, tcx.ids[i]))
			return position_of(hooks, tcx.ids[i], METHOD_TCX, &tcx);
	return (struct hook_position){0};
}

enum tc_order tc_hook_order(const struct hooks *hooks, const struct hook_position *position)
{
	uint32_t id = position->program_id;
	int link = hooks->link;
	struct tcx tcx;

	list_tcx(link, &tcx, IGNORE_ERROR);
	/* Someone has cleared the link's filters, and ours with them. */
	if (position->method == METHOD_CLSACT && find_filter(link) != id)
		return tcx.exists ? TC_MISPLACED : TC_GONE;
	if (position->method == METHOD_TCX && !is_listed(&tcx, id))
		return TC_GONE;
	if (position->method == METHOD_TCX &&
	    (tcx.ids[tcx.count - 1] != id || has_foreign_filters(link)))
		return TC_MISPLACED;
	return position_of(hooks, id, position->method, &tcx).has_company == position->has_company
		       ? TC_LAST
		       : TC_NEW_COMPANY;
}
