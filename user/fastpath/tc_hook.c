// SPDX-License-Identifier: MIT
#include "fastpath/tc_hook.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "fastpath/clsact.h"
#include "fastpath/program.h"

/* Linux 6.6 added it, after the oldest headers that we build with. */
#define TCX_INGRESS ((enum bpf_attach_type)46)

enum {
	TCX_PROGRAMS_MAX = 64,
};

/* In the order in which they run. */
struct tcx {
	bool exists;
	uint32_t count;
	uint32_t ids[TCX_PROGRAMS_MAX];
};

static int list_tcx(int link, struct tcx *tcx, struct error *error)
{
	__u32 flags;
	int result;

	tcx->count = TCX_PROGRAMS_MAX;
	result = bpf_prog_query(link, TCX_INGRESS, 0, &flags, tcx->ids, &tcx->count);
	tcx->exists = result != -EINVAL;
	if (result)
		tcx->count = 0;
	if (result && result != -EINVAL && result != -ENOENT && result != -ENODEV)
		return fail(error, "cannot list its tcx programs: %s", strerror(-result));
	return 0;
}

static bool is_listed(const struct tcx *tcx, uint32_t id)
{
	for (uint32_t i = 0; i < tcx->count; i++)
		if (tcx->ids[i] == id)
			return true;
	return false;
}

static struct bpf_prog_info describe(int fd)
{
	struct bpf_prog_info info = {0};
	__u32 size = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &size);
	return info;
}

/* A descriptor, or else a negated errno, which is ENOENT if the program is not ours. */
static int open_ours(uint32_t id)
{
	int fd = id ? bpf_prog_get_fd_by_id(id) : -ENOENT;

	if (fd < 0 || strcmp(describe(fd).name, PROGRAM_NAME) == 0)
		return fd;
	close(fd);
	return -ENOENT;
}

static bool is_ours(uint32_t id)
{
	int fd = open_ours(id);

	if (fd >= 0)
		close(fd);
	return fd >= 0;
}

static int attach_tcx(int link, const struct tcx *tcx, int fd, struct error *error)
{
	int last = tcx->count ? open_ours(tcx->ids[tcx->count - 1]) : -1;
	LIBBPF_OPTS(bpf_prog_attach_opts, options, .flags = last < 0 ? 0 : BPF_F_REPLACE,
		    .replace_prog_fd = last < 0 ? 0 : last);
	int result = bpf_prog_attach_opts(fd, link, TCX_INGRESS, &options);

	if (last >= 0)
		close(last);
	return result ? fail(error, "the kernel refused a tcx program (%s)", strerror(-result)) : 0;
}

int tc_hook_attach(const struct hooks *hooks, int fd, struct hook_position *position,
		   struct error *error)
{
	struct tcx tcx;
	bool as_filter;

	if (list_tcx(hooks->link, &tcx, error))
		return -1;
	as_filter = !tcx.exists || clsact_has_others(hooks->link);
	if (as_filter ? clsact_attach(hooks, fd, error) : attach_tcx(hooks->link, &tcx, fd, error))
		return -1;
	*position = (struct hook_position){describe(fd).id, as_filter ? METHOD_CLSACT : METHOD_TCX};
	return 0;
}

static int remove_one(int link, uint32_t id, enum hook_method method, struct error *error)
{
	int fd = open_ours(id);
	int result = 1;

	if (fd == -ENOENT)
		return 0;
	if (fd < 0) {
		error_set(error, -fd, "cannot inspect its tc programs");
		return HOOK_UNREADABLE;
	}
	if (method == METHOD_CLSACT && clsact_detach(link, error))
		result = -1;
	else if (method == METHOD_TCX && bpf_prog_detach2(fd, link, TCX_INGRESS))
		result = fail_errno(error, "cannot remove the tcx program");
	close(fd);
	return result;
}

int tc_hook_remove(int link, struct selection selection, struct error *error)
{
	uint32_t filter = clsact_find(link);
	struct tcx tcx;
	int removed = 0;

	if (list_tcx(link, &tcx, error))
		return HOOK_UNREADABLE;
	if (is_selected(selection, filter))
		removed = remove_one(link, filter, METHOD_CLSACT, error);
	for (uint32_t i = 0; i < tcx.count && removed >= 0; i++) {
		int result = is_selected(selection, tcx.ids[i])
				     ? remove_one(link, tcx.ids[i], METHOD_TCX, error)
				     : 0;

		removed = result < 0 ? result : removed + result;
	}
	return removed;
}

struct hook_position tc_hook_find(int link)
{
	uint32_t filter = clsact_find(link);
	struct error unused;
	struct tcx tcx;

	if (is_ours(filter))
		return (struct hook_position){filter, METHOD_CLSACT};
	list_tcx(link, &tcx, &unused);
	while (tcx.count)
		if (is_ours(tcx.ids[--tcx.count]))
			return (struct hook_position){tcx.ids[tcx.count], METHOD_TCX};
	return (struct hook_position){0};
}

enum tc_standing tc_hook_standing(int link, const struct hook_position *position)
{
	struct error unused;
	struct tcx tcx;

	if (position->method == METHOD_CLSACT && clsact_find(link) == position->program_id)
		return TC_LAST;
	list_tcx(link, &tcx, &unused);
	/* We were only a guest among someone's filters, and they have cleared them. */
	if (position->method == METHOD_CLSACT)
		return tcx.exists ? TC_MISPLACED : TC_GONE;
	if (!is_listed(&tcx, position->program_id))
		return TC_GONE;
	return tcx.ids[tcx.count - 1] == position->program_id && !clsact_has_others(link)
		       ? TC_LAST
		       : TC_MISPLACED;
}
