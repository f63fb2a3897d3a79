/* SPDX-License-Identifier: MIT */
/* Messages on a SOCK_SEQPACKET socket that may carry descriptors. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

enum {
	MESSAGE_FDS_MAX = 16,
};

/* Returns whether it was sent. It never waits. */
bool message_send(int socket, const void *data, size_t size, const int *fds, size_t count);

/* As recv(). The descriptors fill `fds` from its start, and -1 the rest of its `count`. */
ssize_t message_receive(int socket, void *data, size_t size, int *fds, size_t count);
