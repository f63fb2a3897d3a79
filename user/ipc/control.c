// SPDX-License-Identifier: MIT
#include "ipc/control.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"

enum {
	BACKLOG = 64,
};

union passed_sockets {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(sizeof(struct raw_sockets))];
};

static int open_socket(enum instance_file file, int flags)
{
	return socket(AF_UNIX,
		      (file == FILE_CONTROL ? SOCK_SEQPACKET : SOCK_STREAM) | SOCK_CLOEXEC | flags,
		      0);
}

static void set_timeouts(int fd)
{
	const struct timeval timeout = {.tv_sec = CONTROL_TIMEOUT_MS / MS_PER_SECOND};

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
}

int control_socket(enum instance_file file, struct error *error)
{
	int fd = open_socket(file, SOCK_NONBLOCK);

	return fd < 0 ? fail_errno(error, "cannot open a control socket") : fd;
}

int control_listen(int fd, const struct instance *instance, enum instance_file file,
		   struct error *error)
{
	const struct sockaddr_un *address = &instance->files[file];

	unlink(address->sun_path);
	if (fchmod(fd, S_IRUSR | S_IWUSR) ||
	    bind(fd, (const struct sockaddr *)address, sizeof(*address)) || listen(fd, BACKLOG))
		return fail_errno(error, "cannot listen on %s", address->sun_path);
	return 0;
}

int control_request(const struct instance *instance, enum instance_file file,
		    enum request_code request)
{
	const struct sockaddr_un *address = &instance->files[file];
	const char byte = (char)request;
	int fd = open_socket(file, 0);

	if (fd < 0)
		return -1;
	set_timeouts(fd);
	if (connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0 &&
	    send(fd, &byte, 1, MSG_NOSIGNAL) == 1)
		return fd;
	close(fd);
	return -1;
}

int control_accept(int listener, enum request_code *request)
{
	int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
	unsigned char byte;

	if (fd < 0)
		return -1;
	set_timeouts(fd);
	if (recv(fd, &byte, 1, 0) != 1) {
		close(fd);
		return -1;
	}
	*request = byte;
	return fd;
}

void control_respond(int fd, const struct error *failure, const struct raw_sockets *sockets)
{
	const char *text = failure ? failure->text : "";
	struct iovec data = {(void *)text, strlen(text) + 1};
	struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1};
	union passed_sockets control = {0};

	if (sockets) {
		size_t size = sockets->ipv4 < 0 ? sizeof(sockets->ipv6) : sizeof(*sockets);

		control.header.cmsg_level = SOL_SOCKET;
		control.header.cmsg_type = SCM_RIGHTS;
		control.header.cmsg_len = CMSG_LEN(size);
		memcpy(&control.bytes[CMSG_LEN(0)], sockets, size);
		message.msg_control = &control;
		message.msg_controllen = CMSG_SPACE(size);
	}
	sendmsg(fd, &message, MSG_NOSIGNAL);
	close(fd);
}

void control_fetch_sockets(const struct instance *instance, struct raw_sockets *sockets)
{
	int fd = control_request(instance, FILE_CONTROL, REQUEST_SOCKETS);
	union passed_sockets control = {0};
	char byte;
	struct iovec data = {&byte, 1};
	struct msghdr message = {
		.msg_iov = &data,
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = CMSG_LEN(sizeof(*sockets)),
	};

	if (fd < 0)
		return;
	if (recvmsg(fd, &message, MSG_CMSG_CLOEXEC) > 0 && control.header.cmsg_type == SCM_RIGHTS)
		memcpy(sockets, &control.bytes[CMSG_LEN(0)], control.header.cmsg_len - CMSG_LEN(0));
	close(fd);
}
