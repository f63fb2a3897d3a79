// SPDX-License-Identifier: MIT
#include "host/icmp_socket.h"

#include <linux/filter.h>
#include <linux/sock_diag.h>
#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/socket_options.h"
#include "ni_wire.h"

enum {
	/* Room for a burst in, and for replies that wait on neighbour discovery. */
	SOCKET_BUFFER_SIZE = 2 << 20,
	RAW_ICMP_FILTER = 1, /* <linux/icmp.h> has it, but clashes with libc's headers */
};

struct envelope {
	union {
		struct sockaddr_in6 in6;
		struct sockaddr_in in;
	} peer;
	struct iovec data;
	char control[CMSG_SPACE(sizeof(struct in6_pktinfo))]
		__attribute__((aligned(sizeof(size_t))));
};

static int configure_ipv6(int fd)
{
	struct icmp6_filter filter;

	ICMP6_FILTER_SETBLOCKALL(&filter);
	ICMP6_FILTER_SETPASS(NI_TYPE_QUERY, &filter);
	return setsockopt(fd, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter)) ||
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

int icmp_socket_open(int family, int link, struct error *error)
{
	const char *protocol = family == AF_INET ? "ICMP" : "ICMPv6";
	int fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
			family == AF_INET ? IPPROTO_ICMP : IPPROTO_ICMPV6);

	if (fd < 0)
		return fail_errno(error, "cannot open a raw %s socket", protocol);
	if (socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, link) ||
	    (family == AF_INET ? configure_ipv4(fd) : configure_ipv6(fd))) {
		(void)fail_errno(error, "cannot set up the raw %s socket", protocol);
		close(fd);
		return -1;
	}
	/* Until it was bound, the socket heard every link. Its first buffer bounds the backlog. */
	for (int i = 0; i < SOCKET_BUFFER_SIZE / ICMP_BUFFER_SIZE && recv(fd, NULL, 0, 0) >= 0; i++)
		continue;
	socket_size_receive_buffer(fd, SOCKET_BUFFER_SIZE);
	socket_size_send_buffer(fd, SOCKET_BUFFER_SIZE);
	return fd;
}

static struct msghdr open_envelope(struct envelope *envelope, const void *data, size_t size)
{
	envelope->data = (struct iovec){(void *)data, size};
	return (struct msghdr){
		.msg_name = &envelope->peer,
		.msg_namelen = sizeof(envelope->peer),
		.msg_iov = &envelope->data,
		.msg_iovlen = 1,
		.msg_control = envelope->control,
		.msg_controllen = sizeof(envelope->control),
	};
}

/* The only control message asked for is the destination. */
static bool read_ipv6(struct icmp_packet *packet, const struct mmsghdr *received)
{
	const struct sockaddr_in6 *peer = received->msg_hdr.msg_name;
	const struct cmsghdr *control = CMSG_FIRSTHDR(&received->msg_hdr);

	if (!control || control->cmsg_type != IPV6_PKTINFO)
		return false;
	packet->source = address_from(AF_INET6, &peer->sin6_addr);
	packet->destination = address_from(AF_INET6, CMSG_DATA(control));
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
	struct envelope envelopes[ICMP_BATCH];
	struct mmsghdr headers[ICMP_BATCH];
	size_t kept = 0;
	int count;

	for (size_t i = 0; i < ICMP_BATCH; i++)
		headers[i].msg_hdr =
			open_envelope(&envelopes[i], inbox->buffers[i], ICMP_BUFFER_SIZE);
	count = recvmmsg(fd, headers, ICMP_BATCH, 0, NULL);
	for (int i = 0; i < count; i++) {
		struct icmp_packet *packet = &inbox->packets[kept];

		packet->message = inbox->buffers[i];
		packet->size = headers[i].msg_len;
		kept += family == AF_INET ? read_ipv4(packet) : read_ipv6(packet, &headers[i]);
	}
	return kept;
}

static void set_control(struct msghdr *header, int level, int type, const void *data, size_t size)
{
	struct cmsghdr *control = header->msg_control;

	memset(control, 0, header->msg_controllen);
	control->cmsg_level = level;
	control->cmsg_type = type;
	control->cmsg_len = CMSG_LEN(size);
	memcpy(CMSG_DATA(control), data, size);
	header->msg_controllen = CMSG_SPACE(size);
}

static struct msghdr address_envelope(struct envelope *envelope, const struct icmp_packet *packet,
				      int link)
{
	struct msghdr header = open_envelope(envelope, packet->message, packet->size);

	if (packet->source.family == AF_INET) {
		struct in_pktinfo from = {link, {packet->source.in6.s6_addr32[3]}, {0}};

		envelope->peer.in = (struct sockaddr_in){
			.sin_family = AF_INET,
			.sin_addr = {packet->destination.in6.s6_addr32[3]},
		};
		set_control(&header, IPPROTO_IP, IP_PKTINFO, &from, sizeof(from));
	} else {
		struct in6_pktinfo from = {packet->source.in6, (unsigned int)link};

		envelope->peer.in6 = (struct sockaddr_in6){
			.sin6_family = AF_INET6,
			.sin6_addr = packet->destination.in6,
		};
		set_control(&header, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof(from));
	}
	return header;
}

void icmp_send(int fd, int link, const struct icmp_packet *packets, size_t count, bool *sent)
{
	struct envelope envelopes[ICMP_BATCH];
	struct mmsghdr headers[ICMP_BATCH];

	for (size_t i = 0; i < count; i++)
		headers[i].msg_hdr = address_envelope(&envelopes[i], &packets[i], link);
	for (size_t next = 0; next < count;) {
		int done = sendmmsg(fd, &headers[next], (unsigned int)(count - next), 0);

		while (done-- > 0)
			sent[next++] = true;
		/* A batch stops at its first failure. */
		if (next < count)
			sent[next++] = false;
	}
}

uint32_t icmp_socket_drops(int fd)
{
	uint32_t memory[SK_MEMINFO_VARS] = {0};
	socklen_t size = sizeof(memory);

	getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &size);
	return memory[SK_MEMINFO_DROPS];
}
