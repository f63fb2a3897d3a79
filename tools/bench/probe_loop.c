// SPDX-License-Identifier: MIT
/* One round of the closed loop on one CPU. It runs in the responder's network namespace. */
#include <bpf/bpf.h>
#include <err.h>
#include <limits.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sched.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "host/socket.h"
#include "probe.h"

#define GRACE_NS (5 * NS_PER_SECOND)
#define DRAIN_NS (200 * NS_PER_MS)

enum {
	NAP_US = 2000,
	WINDOW_MAX = 256, /* the length of veth's ring */
};

struct reading {
	uint64_t ns;
	uint64_t replies;
};

static struct lane *map_lane(void)
{
	int map = must(bpf_map_get_fd_by_id(argument_number("map", UINT32_MAX)), "open the map");
	struct lane *lanes =
		mmap(NULL, LANES * sizeof(*lanes), PROT_READ | PROT_WRITE, MAP_SHARED, map, 0);

	if (lanes == MAP_FAILED)
		err(EXIT_FAILURE, "cannot map the lanes");
	return &lanes[argument_number("queue", LANES - 1)];
}

static void arm(struct lane *lane, uint64_t deadline_ns)
{
	memset(lane, 0, sizeof(*lane));
	read_load(lane);
	lane->reply_size = argument_number("reply_size", SEED_SIZE - 1);
	lane->reply_type = argument_number("reply_type", UINT8_MAX);
	lane->is_ipv4 = argument_number("is_ipv4", true);
	lane->max_replies = argument_number("max_replies", UINT64_MAX);
	lane->deadline_ns = deadline_ns;
	lane->running = true;
}

/* With the qdisc bypassed, a frame takes the queue of the CPU that sends it, as XDP_TX does. */
static int open_seeder(void)
{
	struct sockaddr_ll link = {.sll_family = AF_PACKET,
				   .sll_ifindex = interface_index(argument("interface"))};
	int fd = must(socket(AF_PACKET, SOCK_RAW, 0), "open a packet socket");

	must(socket_set_int(fd, SOL_PACKET, PACKET_QDISC_BYPASS, 1), "bypass the qdisc");
	must(bind(fd, (struct sockaddr *)&link, sizeof(link)), "bind the packet socket");
	return fd;
}

static void seed(int fd, uint64_t count)
{
	static const uint8_t frame[SEED_SIZE];

	while (count--)
		must((int)send(fd, frame, sizeof(frame), 0), "send a seed frame");
}

static uint64_t load(const __u64 *counter)
{
	return __atomic_load_n(counter, __ATOMIC_RELAXED);
}

/*
 * The loop runs in softirqs. Left alone they fall to ksoftirqd, which shares its CPU with every
 * other process. Taking a socket's lock runs them here instead, at this process's priority. When
 * that moves nothing, the CPU goes to who can: the control plane, or before Linux 6.5 ksoftirqd.
 */
static void drive(int fd, const struct lane *lane)
{
	uint64_t before = load(&lane->replies);

	socket_set_int(fd, SOL_SOCKET, SO_KEEPALIVE, 0);
	if (load(&lane->replies) == before)
		usleep(NAP_US);
}

static struct reading drive_until(int fd, const struct lane *lane, uint64_t ns)
{
	do
		drive(fd, lane);
	while (clock_ns() < ns);
	return (struct reading){.ns = clock_ns(), .replies = load(&lane->replies)};
}

static void drain(int fd, struct lane *lane, uint64_t window)
{
	uint64_t deadline = clock_ns() + DRAIN_NS;

	__atomic_store_n(&lane->running, false, __ATOMIC_RELAXED);
	while (load(&lane->retired) < window && clock_ns() < deadline)
		drive(fd, lane);
}

static json_t *samples_to_json(const struct lane *lane)
{
	json_t *samples = json_array();

	for (size_t i = 0; i < SAMPLES && i < lane->sampled; i++)
		json_array_append_new(samples, bytes_to_json(lane->samples[i], lane->reply_size));
	return samples;
}

json_t *probe_loop(void)
{
	uint64_t warm_up = argument_number("warm_up_ns", INT64_MAX);
	uint64_t duration = argument_number("duration_ns", INT64_MAX);
	uint64_t window = argument_number("window", WINDOW_MAX);
	struct lane *lane = map_lane();
	int fd = open_seeder();
	struct reading first, last;
	json_t *result;
	uint64_t start;

	pin_to_cpu(argument_number("cpu", CPU_SETSIZE - 1));
	start = await_start();
	arm(lane, clock_ns() + warm_up + duration + GRACE_NS);
	seed(fd, window);
	first = drive_until(fd, lane, start + warm_up);
	last = drive_until(fd, lane, first.ns + duration);
	drain(fd, lane, window);
	result = json_pack("{sI sI sI sI sI so}", "first_ns", (json_int_t)first.ns, "last_ns",
			   (json_int_t)last.ns, "timed", (json_int_t)(last.replies - first.replies),
			   "replies", (json_int_t)lane->replies, "lost",
			   (json_int_t)(window - lane->retired), "samples", samples_to_json(lane));
	lane->reply_size = 0; /* from here on the peer's stack gets the replies */
	return result;
}
