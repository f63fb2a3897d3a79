// SPDX-License-Identifier: MIT
#include "host/socket.h"

#include <netinet/in.h>
#include <string.h>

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

void socket_set_source(struct msghdr *header, const struct address *source, int link)
{
	const union socket_address *to = header->msg_name;

	if (to->any.sa_family == AF_INET) {
		struct in_pktinfo from = {link, {source->in6.s6_addr32[3]}, {0}};

		set_control(header, IPPROTO_IP, IP_PKTINFO, &from, sizeof(from));
	} else {
		struct in6_pktinfo from = {source->in6, (unsigned int)link};

		set_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof(from));
	}
}

struct in6_pktinfo socket_destination(const struct msghdr *header)
{
	const struct cmsghdr *control = CMSG_FIRSTHDR(header);
	struct in6_pktinfo to = {0};

	if (control && control->cmsg_type == IPV6_PKTINFO)
		memcpy(&to, CMSG_DATA(control), sizeof(to));
	return to;
}

int socket_set_int(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value));
}

/* Multicast has that limit by default. */
int socket_keep_on_link(int fd, int family)
{
	return family == AF_INET ? socket_set_int(fd, IPPROTO_IP, IP_TTL, 1)
				 : socket_set_int(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, 1);
}

void socket_size_receive_buffer(int fd, int size)
{
	if (socket_set_int(fd, SOL_SOCKET, SO_RCVBUFFORCE, size))
		socket_set_int(fd, SOL_SOCKET, SO_RCVBUF, size);
}

void socket_size_send_buffer(int fd, int size)
{
	if (socket_set_int(fd, SOL_SOCKET, SO_SNDBUFFORCE, size))
		socket_set_int(fd, SOL_SOCKET, SO_SNDBUF, size);
}
