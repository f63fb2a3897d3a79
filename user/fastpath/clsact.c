// SPDX-License-Identifier: MIT
#include "fastpath/clsact.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/pkt_sched.h>

#include "fastpath/library_log.h"
#include "host/netlink.h"

enum {
	/* A filter that is added without a priority gets one ahead of this. */
	PRIORITY = UINT16_MAX,
	HANDLE = 0x6e69, /* "ni" */
	/* A qdisc has no name, so an empty chain of this number marks one that we made. */
	MARK_CHAIN = 0x6e69,
	PRIORITY_SHIFT = 16,
};

struct census {
	bool others;
	bool other_is_last; /* one of them shares our priority */
};

static void count_filter(const struct nlmsghdr *message, void *context)
{
	const struct tcmsg *filter = mnl_nlmsg_get_payload(message);
	struct census *census = context;
	bool last;

	if (mnl_nlmsg_get_payload_len(message) < sizeof(*filter))
		return;
	last = filter->tcm_info >> PRIORITY_SHIFT == PRIORITY;
	/* A message with no handle only heads the filters of one priority. */
	if (!filter->tcm_handle || (last && filter->tcm_handle == HANDLE))
		return;
	census->others = true;
	census->other_is_last |= last;
}

static void begin_request(union netlink_request *request, uint16_t type, uint16_t flags, int link,
			  uint32_t direction)
{
	struct tcmsg *header = netlink_begin(request, type, flags, sizeof(*header));

	header->tcm_ifindex = link;
	header->tcm_parent = TC_H_MAKE(TC_H_CLSACT, direction);
}

/* Adds, finds or deletes the mark. Returns whether that worked. */
static bool on_mark(int link, uint16_t type, uint16_t flags)
{
	union netlink_request request;

	begin_request(&request, type, flags | NLM_F_ACK, link, TC_H_MIN_INGRESS);
	mnl_attr_put_u32(&request.header, TCA_CHAIN, MARK_CHAIN);
	return netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, NULL, NULL) == 0;
}

/* If the filters can't be listed, there may be some. */
static struct census take_census(int link, uint32_t direction)
{
	union netlink_request request;
	struct census census = {0};

	begin_request(&request, RTM_GETTFILTER, NLM_F_DUMP, link, direction);
	if (netlink_ask_often(&request, count_filter, &census) < 0)
		census.others = true;
	return census;
}

bool clsact_has_others(int link)
{
	return take_census(link, TC_H_MIN_INGRESS).others;
}

static struct bpf_tc_hook hook_at(int link, enum bpf_tc_attach_point point)
{
	library_log_capture();
	return (struct bpf_tc_hook){
		.sz = sizeof(struct bpf_tc_hook), .ifindex = link, .attach_point = point};
}

uint32_t clsact_find(int link)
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
	struct footprint footprint;
	int result;

	footprint_read(&footprint, hooks->footprint);
	footprint.unmarked_qdisc = true;
	if (footprint_write(&footprint, hooks->footprint, error))
		return -1;
	result = bpf_tc_hook_create(&hook);
	footprint.unmarked_qdisc = !result && !on_mark(hooks->link, RTM_NEWCHAIN, NLM_F_CREATE);
	if (footprint_write(&footprint, hooks->footprint, error))
		return -1;
	if (result && result != -EEXIST)
		return fail(error, "the kernel refused a clsact qdisc (%s)",
			    library_log_cause(-result));
	return 0;
}

int clsact_attach(const struct hooks *hooks, int fd, struct error *error)
{
	int result;

	/* Within one priority the newest filter runs first. */
	if (!clsact_find(hooks->link) && take_census(hooks->link, TC_H_MIN_INGRESS).other_is_last)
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

int clsact_detach(int link, struct error *error)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .handle = HANDLE, .priority = PRIORITY);
	struct bpf_tc_hook hook = hook_at(link, BPF_TC_INGRESS);
	int result = bpf_tc_detach(&hook, &filter);

	if (result)
		return fail(error, "cannot remove the tc filter: %s", library_log_cause(-result));
	return 0;
}

void clsact_tidy(int link, struct footprint *footprint)
{
	struct bpf_tc_hook hook = hook_at(link, BPF_TC_INGRESS | BPF_TC_EGRESS);

	if (clsact_find(link) || !(footprint->unmarked_qdisc || on_mark(link, RTM_GETCHAIN, 0)))
		return;
	if (clsact_has_others(link) || take_census(link, TC_H_MIN_EGRESS).others)
		on_mark(link, RTM_DELCHAIN, 0);
	else
		bpf_tc_hook_destroy(&hook);
	footprint->unmarked_qdisc = false;
}
