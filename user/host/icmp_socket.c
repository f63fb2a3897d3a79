// SPDX-License-Identifier: MIT
#include "host/icmp_socket.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/sock_diag.h>
#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/socket.h"
#include "ni_wire.h"

enum {
	/* Room for a burst in, and for replies that wait on neighbour discovery. */
	RESPONDER_BUFFER_SIZE = 2 << 20,
	/* Every node of a link answers an echo at once. Each reply takes up about 1 KiB. */
	QUERIER_BUFFER_SIZE = 4 << 20,
	/* Of the packets that fit a socket's first buffer. */
	EARLY_PACKETS_MAX = 1024,
	RAW_ICMP_FILTER = 1, /* <linux/icmp.h> has it, but clashes with libc's headers */
};

/* What a struct msghdr points to. */
struct message_parts {
	union socket_address peer;
	struct iovec data;
	union pktinfo_room control;
};

static int pass_only(int fd, const uint8_t *types, size_t count)
{
	struct icmp6_filter filter;

	ICMP6_FILTER_SETBLOCKALL(&filter);
	for (size_t i = 0; i < count; i++)
		ICMP6_FILTER_SETPASS(types[i], &filter);
	return setsockopt(fd, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter));
}

static int configure_ipv6(int fd)
{
	return pass_only(fd, &(uint8_t){NI_TYPE_QUERY}, 1) ||
	       socket_set_int(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) ||
	       socket_set_int(fd, IPPROTO_IPV6, IPV6_AUTOFLOWLABEL, 0) ||
	       socket_set_int(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, NI_HOP_LIMIT);
}

/* The cheap type filter covers only types below 32, so a socket filter does the rest. */
static int configure_ipv4(int fd)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LDX | BPF_B | BPF_MSH, 0),
		BPF_STMT(BPF_LD | BPF_B | BPF_IND, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, NI_TYPE_DOMAIN_REQUEST, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	struct sock_fprog filter = {ARRAY_SIZE(code), code};

	return socket_set_int(fd, SOL_RAW, RAW_ICMP_FILTER, ~0) ||
	       setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) ||
	       socket_set_int(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE) ||
	       socket_set_int(fd, IPPROTO_IP, IP_TTL, NI_HOP_LIMIT);
}

static int configure_querier(int fd)
{
	static const uint8_t types[] = {NI_TYPE_REPLY, ICMP6_ECHO_REPLY, ICMP6_DST_UNREACH,
					ND_NEIGHBOR_ADVERT};

	return pass_only(fd, types, ARRAY_SIZE(types)) ||
	       socket_set_int(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

/* `configure` may be NULL. */
static int open_socket(int family, int link, int (*configure)(int fd), int buffer_size,
		       struct error *error)
{
	const char *protocol = family == AF_INET ? "ICMP" : "ICMPv6";
	int fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
			family == AF_INET ? IPPROTO_ICMP : IPPROTO_ICMPV6);

	if (fd < 0)
		return fail_errno(error, "cannot open a raw %s socket", protocol);
	if ((link && socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, link)) ||
	    (configure && configure(fd))) {
		(void)fail_socket_option(error, "cannot set up the raw %s socket", protocol);
		close(fd);
		return -1;
	}
	/* Until it was bound, the socket received from every link. */
	for (int i = 0; i < EARLY_PACKETS_MAX && recv(fd, NULL, 0, 0) >= 0; i++)
		continue;
	socket_size_receive_buffer(fd, buffer_size);
	socket_size_send_buffer(fd, buffer_size);
	return fd;
}

int icmp_open_responder(int family, int link, struct error *error)
{
	return open_socket(family, link, family == AF_INET ? configure_ipv4 : configure_ipv6,
			   RESPONDER_BUFFER_SIZE, error);
}

int icmp_open_querier(int family, int link, struct error *error)
{
	return open_socket(family, link, family == AF_INET ? NULL : configure_querier,
			   QUERIER_BUFFER_SIZE, error);
}

int icmp_bind(int fd, const struct address *source, int link)
{
	union socket_address address = socket_address(source, link, 0);

	return bind(fd, &address.any, sizeof(address));
}

struct icmp_inbox *icmp_inbox_new(size_t message_max)
{
	struct icmp_inbox *inbox = allocate(1, sizeof(*inbox) + ICMP_BATCH * message_max);

	inbox->message_max = message_max;
	return inbox;
}

static struct msghdr make_header(struct message_parts *parts, const void *data, size_t size)
{
	parts->data = (struct iovec){(void *)data, size};
	return (struct msghdr){
		.msg_name = &parts->peer,
		.msg_namelen = sizeof(parts->peer),
		.msg_iov = &parts->data,
		.msg_iovlen = 1,
		.msg_control = &parts->control,
		.msg_controllen = sizeof(parts->control),
	};
}

static bool read_ipv6(struct icmp_packet *packet, const struct mmsghdr *received)
{
	const struct sockaddr_in6 *peer = received->msg_hdr.msg_name;
	struct in6_pktinfo to = socket_destination(&received->msg_hdr);

	packet->source = address_from(AF_INET6, &peer->sin6_addr);
	packet->destination = address_from(AF_INET6, &to.ipi6_addr);
	packet->link = (int)to.ipi6_ifindex;
	return true;
}

/* A raw IPv4 socket delivers the IP header too, which the kernel has checked. */
static bool read_ipv4(struct icmp_packet *packet)
{
	struct iphdr ip;
	size_t size;

	memcpy(&ip, packet->message, sizeof(ip));
	size = ip.ihl * sizeof(uint32_t);
	if (size > packet->size)
		return false;
	packet->source = address_from(AF_INET, &ip.saddr);
	packet->destination = address_from(AF_INET, &ip.daddr);
	packet->message += size;
	packet->size -= size;
	return true;
}

size_t icmp_receive(int fd, int family, struct icmp_inbox *inbox)
{
	struct message_parts parts[ICMP_BATCH];
	struct mmsghdr headers[ICMP_BATCH];
	size_t kept = 0;
	int count;

	for (size_t i = 0; i < ICMP_BATCH; i++)
		headers[i].msg_hdr = make_header(&parts[i], &inbox->buffers[i * inbox->message_max],
						 inbox->message_max);
	count = recvmmsg(fd, headers, ICMP_BATCH, 0, NULL);
	for (int i = 0; i < count; i++) {
		struct icmp_packet *packet = &inbox->packets[kept];

		packet->message = parts[i].data.iov_base;
		packet->size = headers[i].msg_len;
		kept += family == AF_INET ? read_ipv4(packet) : read_ipv6(packet, &headers[i]);
	}
	return kept;
}

void icmp_send(int fd, int link, const struct icmp_packet *packets, size_t count, int *failures)
{
	struct message_parts parts[ICMP_BATCH];
	struct mmsghdr headers[ICMP_BATCH];

	for (size_t i = 0; i < count; i++) {
		parts[i].peer = socket_address(&packets[i].destination, link, 0);
		headers[i].msg_hdr = make_header(&parts[i], packets[i].message, packets[i].size);
		socket_set_source(&headers[i].msg_hdr, &packets[i].source, link);
	}
	for (size_t next = 0; next < count;) {
		int done = sendmmsg(fd, &headers[next], (unsigned int)(count - next), 0);

		/* A batch stops at its first failure, and gives the cause only at its start. */
		if (done <= 0)
			failures[next++] = errno;
		while (done-- > 0)
			failures[next++] = 0;
	}
}

struct icmp_memory icmp_socket_memory(int fd)
{
	uint32_t memory[SK_MEMINFO_VARS] = {0};
	socklen_t size = sizeof(memory);

	getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &size);
	return (struct icmp_memory){memory[SK_MEMINFO_DROPS], memory[SK_MEMINFO_WMEM_ALLOC],
				    memory[SK_MEMINFO_SNDBUF]};
}
