// SPDX-License-Identifier: MIT
#include "ipc/control.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"

enum {
	BACKLOG = 64,
};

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

static void set_timeouts(int fd)
{
	const struct timeval timeout = {.tv_sec = CONTROL_TIMEOUT_MS / MS_PER_SECOND};

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
}

int control_socket(enum socket_owner owner, struct error *error)
{
	int fd = socket(AF_UNIX, (int)owner | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	return fd < 0 ? fail_errno(error, "cannot open a control socket") : fd;
}

int control_listen(int fd, const struct sockaddr_un *address, struct error *error)
{
	unlink(address->sun_path);
	if (fchmod(fd, S_IRUSR | S_IWUSR) ||
	    bind(fd, (const struct sockaddr *)address, sizeof(*address)) || listen(fd, BACKLOG))
		return fail_errno(error, "cannot listen on %s", address->sun_path);
	return 0;
}

int control_request(const struct sockaddr_un *address, enum socket_owner owner,
		    enum request_code request, const char *word)
{
	char bytes[1 + PATTERN_SIZE];
	int fd = control_socket(owner, IGNORE_ERROR);

	if (fd < 0)
		return -1;
	snprintf(bytes, sizeof(bytes), "%c%s", request, word ? word : "");
	if (connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0 &&
	    send(fd, bytes, strlen(bytes), MSG_NOSIGNAL) > 0)
		return fd;
	close(fd);
	return -1;
}

int control_accept(int listener, struct control_request *request)
{
	int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
	unsigned char bytes[1 + PATTERN_SIZE] = {0};

	if (fd < 0)
		return -1;
	set_timeouts(fd);
	if (recv(fd, bytes, sizeof(bytes) - 1, 0) <= 0) {
		close(fd);
		return -1;
	}
	request->code = bytes[0];
	memcpy(request->word, &bytes[1], sizeof(request->word));
	return fd;
}

void control_respond(int fd, const struct error *failure)
{
	const char *text = failure ? failure->text : "";

	message_send(fd, text, strlen(text) + 1, NULL, 0);
	close(fd);
}

void control_respond_with(int fd, const int *fds, size_t count)
{
	message_send(fd, "", 1, fds, count);
	close(fd);
}

static void send_line(int fd, enum reload_line code, const char *text)
{
	struct string line;

	string_set(&line, "%c%s", code, text);
	message_send(fd, line.text, strlen(line.text), NULL, 0);
}

void control_respond_reloaded(int fd, const struct string *warnings, size_t warning_count,
			      const struct notes *notes)
{
	message_send(fd, "", 1, NULL, 0);
	for (size_t i = 0; i < warning_count; i++)
		send_line(fd, RELOAD_WARNING, warnings[i].text);
	for (size_t i = 0; i < notes->count; i++)
		send_line(fd, RELOAD_NOTE, notes->texts[i]);
	close(fd);
}
