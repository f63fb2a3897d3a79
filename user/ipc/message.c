// SPDX-License-Identifier: MIT
#include "ipc/message.h"

#include <string.h>
#include <sys/socket.h>

union rights {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(MESSAGE_FDS_MAX * sizeof(int))];
};

bool message_send(int socket, const void *data, size_t size, const int *fds, size_t count)
{
	struct iovec part = {(void *)data, size};
	struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};
	union rights rights = {0};

	if (count) {
		rights.header.cmsg_level = SOL_SOCKET;
		rights.header.cmsg_type = SCM_RIGHTS;
		rights.header.cmsg_len = CMSG_LEN(count * sizeof(*fds));
		memcpy(&rights.bytes[CMSG_LEN(0)], fds, count * sizeof(*fds));
		message.msg_control = &rights;
		message.msg_controllen = CMSG_SPACE(count * sizeof(*fds));
	}
	return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) == (ssize_t)size;
}

ssize_t message_receive(int socket, void *data, size_t size, int *fds, size_t count)
{
	struct iovec part = {data, size};
	union rights rights = {0};
	struct msghdr message = {
		.msg_iov = &part,
		.msg_iovlen = 1,
		.msg_control = &rights,
		.msg_controllen = CMSG_LEN(count * sizeof(*fds)),
	};
	ssize_t received = recvmsg(socket, &message, MSG_CMSG_CLOEXEC);

	for (size_t i = 0; i < count; i++)
		fds[i] = -1;
	if (received > 0 && rights.header.cmsg_type == SCM_RIGHTS)
		memcpy(fds, &rights.bytes[CMSG_LEN(0)], rights.header.cmsg_len - CMSG_LEN(0));
	return received;
}
