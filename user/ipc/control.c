// SPDX-License-Identifier: MIT
#include "ipc/control.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "ipc/message.h"

enum {
	BACKLOG = 64,
};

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
	int fd = socket(AF_UNIX, (int)owner | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -1;
	set_timeouts(fd);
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

void control_respond(int fd, const struct error *failure, const struct raw_sockets *sockets)
{
	const char *text = failure ? failure->text : "";
	int fds[] = {sockets ? sockets->ipv6 : -1, sockets ? sockets->ipv4 : -1};

	message_send(fd, text, strlen(text) + 1, fds, (size_t)(fds[0] >= 0) + (fds[1] >= 0));
	close(fd);
}

static void send_remark(int fd, enum remark_code code, const char *text)
{
	struct string remark;

	string_set(&remark, "%c%s", code, text);
	message_send(fd, remark.text, strlen(remark.text), NULL, 0);
}

void control_respond_at_length(int fd, const struct string *warnings, size_t warning_count,
			       const struct notes *notes)
{
	message_send(fd, "", 1, NULL, 0);
	for (size_t i = 0; i < warning_count; i++)
		send_remark(fd, REMARK_WARNING, warnings[i].text);
	for (size_t i = 0; i < notes->count; i++)
		send_remark(fd, REMARK_NOTE, notes->texts[i]);
	close(fd);
}
