// SPDX-License-Identifier: MIT
#include "rig.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <errno.h>
#include <linux/pkt_cls.h>
#include <net/if_arp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fastpath/counters.h"
#include "unit/check.h"
#include "unit/network.h"

static uint8_t macs[RIG_STRANGER + 1][ETH_ALEN]; /* by index, as last set */

int rig_enter_network(void **state)
{
	memset(macs, 0, sizeof(macs));
	if (network_enter(state))
		return -1;
	network_ip_many("link add pair%d-%d type veth", RIG_LINKS / 2 - 1);
	return 0;
}

uint64_t rig_namespace_cookie(void)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	uint64_t cookie = 0;
	socklen_t size = sizeof(cookie);

	assert_return_code(getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size), errno);
	close(fd);
	return cookie;
}

static void add_link(struct rig *rig, int index)
{
	struct limiter limiter;
	struct error error;
	uint32_t entry;

	assert_int_equal(program_add_link(rig->program, index, &entry, &error), 0);
	rig->maps->links[entry] = (struct ni_link){.ifindex = (__u32)index, .entry = entry};
	lease_renew(&rig->maps->links[entry]);
	limiter = limiter_in(rig->maps, entry);
	limiter_set_rates(&limiter, 0, 0);
	limiter.own->rates.error.interval = 0;
	limiter.own->rates.stranger.interval = 0;
}

void rig_open(struct rig *rig, enum mode mode, const struct table_sizes *capacity,
	      const struct program_options *options)
{
	int fds[SHARED_COUNT];
	struct error error;

	*rig = (struct rig){mode, .program = program_load(mode, capacity, options, &error)};
	if (!rig->program)
		assert_string_equal(error.text, "");
	assert_int_equal(program_share(rig->program, fds, &error), 0);
	rig->maps = maps_open(fds, capacity, &error);
	assert_non_null(rig->maps);
	/* Backwards, so that an index can't pass for an entry. */
	for (int index = (int)capacity->links; index; index--)
		add_link(rig, index);
	rig_shrink(rig, capacity);
}

void rig_close(struct rig *rig)
{
	tables_free(rig->tables);
	maps_close(rig->maps);
	program_free(rig->program);
}

void rig_shrink(struct rig *rig, const struct table_sizes *capacity)
{
	tables_free(rig->tables);
	rig->part = *rig->maps;
	rig->part.capacity = *capacity;
	rig->part.capacity.links = rig->maps->capacity.links;
	for (enum shared_map map = 0; map < SHARED_COUNT; map++)
		assert_in_range(maps_entries(&rig->part.capacity, map), 0,
				maps_entries(&rig->maps->capacity, map));
	rig->tables = tables_new(&rig->part);
}

static __u32 as_xdp_action(int verdict)
{
	if (verdict == TC_ACT_UNSPEC)
		return XDP_PASS;
	if (verdict == TC_ACT_REDIRECT)
		return XDP_TX;
	return verdict == TC_ACT_SHOT ? XDP_DROP : XDP_ABORTED;
}

/* Or the kernel marks the frame as another host's, and the program never looks at its MAC. */
static void address_link(int index, const uint8_t *mac)
{
	struct ifreq request = {.ifr_ifindex = index};
	int fd;

	if (mac[0] & 1 || mac_equal(mac, (uint8_t[ETH_ALEN]){0}) || mac_equal(mac, macs[index]))
		return;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	assert_return_code(ioctl(fd, SIOCGIFNAME, &request), errno);
	request.ifr_hwaddr.sa_family = index == 1 ? ARPHRD_LOOPBACK : ARPHRD_ETHER;
	memcpy(request.ifr_hwaddr.sa_data, mac, ETH_ALEN);
	assert_return_code(ioctl(fd, SIOCSIFHWADDR, &request), errno);
	close(fd);
	memcpy(macs[index], mac, ETH_ALEN);
}

__u32 rig_run_on(const struct rig *rig, int index, const struct frame *in, struct frame *out)
{
	const struct __sk_buff skb = {.ifindex = (__u32)index};
	size_t missing = in->bare ? ETH_HLEN : 0;
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = &in->bytes[missing],
		    .data_size_in = in->size - missing, .data_out = &out->bytes[missing],
		    .data_size_out = sizeof(out->bytes) - missing);
	int result;

	if (rig->mode == MODE_TC) {
		address_link(index, options.data_in);
		options.ctx_in = &skb;
		options.ctx_size_in = sizeof(skb);
	}
	*out = *in;
	result = bpf_prog_test_run_opts(rig->program->fd, &options);
	/* Newer kernels make no socket buffer of a frame that ends within its IP header. */
	if (rig->mode == MODE_TC && result == -EINVAL &&
	    options.data_size_in < ETH_HLEN + NI_IPV6_HEADER_SIZE)
		return XDP_PASS;
	assert_return_code(result, errno);
	out->size = options.data_size_out + missing;
	return rig->mode == MODE_TC ? as_xdp_action((int)options.retval) : options.retval;
}

__u32 rig_run(const struct rig *rig, uint32_t entry, const struct frame *in, struct frame *out)
{
	lease_renew(&rig->maps->links[entry]);
	return rig_run_on(rig, rig->program->links[entry], in, out);
}

struct ni_counters rig_counters(const struct rig *rig, uint32_t entry)
{
	struct ni_counters counters;
	struct error error;

	assert_int_equal(counters_read(rig->maps->counters, entry, &counters, &error), 0);
	return counters;
}

bool kernel_shows_namespaces(void)
{
	struct btf *kernel = btf__parse_raw("/sys/kernel/btf/vmlinux");
	bool shows =
		kernel && btf__find_by_name_kind(kernel, "bpf_cast_to_kern_ctx", BTF_KIND_FUNC) > 0;

	btf__free(kernel);
	return shows;
}
