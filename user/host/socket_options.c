// SPDX-License-Identifier: MIT
#include "host/socket_options.h"

#include <netinet/in.h>
#include <sys/socket.h>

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
