// SPDX-License-Identifier: MIT
#include "host/socket_options.h"

#include <sys/socket.h>

int socket_set_int(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value));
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
