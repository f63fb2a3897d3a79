/* SPDX-License-Identifier: MIT */
/*
 * The sockets in the run directory. A client sends a request byte, and a word with some. Other
 * releases speak this too, when they take over or inspect a live attachment, so it may be added to
 * but not changed.
 */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>
#include <sys/types.h>

#include "base/notes.h"
#include "base/pattern.h"
#include "ipc/run_dir.h"

enum request_code {
	/* To a supervisor. One message comes back: a zero byte, or the text of an error. */
	REQUEST_SOCKETS = 'h',      /* of a link: its raw sockets come with it, IPv6 first */
	REQUEST_PROGRAM = 'b',      /* of a link: its program comes with it, and then the maps */
	REQUEST_RELOAD = 'r',       /* of a link, or of a set for the links that are yet to come */
	REQUEST_CLOSE = 'c',        /* of a set: take no more links, and detach those not named */
	REQUEST_DROP_NAME = 'n',    /* of a set: stop waiting for the link that the word names */
	REQUEST_DROP_PATTERN = 'p', /* of a set: do without that pattern */
	REQUEST_PING = '?', /* any answer shows that it runs, also an earlier release's error */
	/* To a worker. Lines of JSON come back. */
	REQUEST_STATUS = 's',
	REQUEST_MONITOR = 'm',
};

/* After a reload's zero byte more messages may come, each one of these and a text. */
enum reload_line {
	RELOAD_WARNING = 'w',
	RELOAD_NOTE = 'n',
};

enum socket_owner {
	OF_SUPERVISOR = SOCK_SEQPACKET,
	OF_WORKER = SOCK_STREAM,
};

enum {
	/* As long as the lease: a control plane that is silent for longer has stopped answering. */
	CONTROL_TIMEOUT_MS = 3000,
	MESSAGE_FDS_MAX = 20,
};

struct control_request {
	enum request_code code;
	char word[PATTERN_SIZE];
};

/* The raw sockets of an interface, or -1. Queries wait in them while processes change places. */
struct raw_sockets {
	int ipv6;
	int ipv4;
};

/* Makes a socket that does not listen yet. */
int control_socket(enum socket_owner owner, struct error *error);
int control_listen(int fd, const struct sockaddr_un *address, struct error *error);

/* Returns the connection, or -1. Neither it nor a read from that ever waits. `word` may be NULL. */
int control_request(const struct sockaddr_un *address, enum socket_owner owner,
		    enum request_code request, const char *word);

/* The supervisor's side. Returns the connection, or -1. `failure` may be NULL. */
int control_accept(int listener, struct control_request *request);
void control_respond(int fd, const struct error *failure);
void control_respond_with(int fd, const int *fds, size_t count);

/* Tells of a reload that worked. */
void control_respond_reloaded(int fd, const struct string *warnings, size_t warning_count,
			      const struct notes *notes);

/* Sends a message with up to MESSAGE_FDS_MAX descriptors, and never waits. False if it can't. */
bool message_send(int socket, const void *data, size_t size, const int *fds, size_t count);

/* As recv(). The descriptors fill `fds` from its start, and -1 the rest of its `count`. */
ssize_t message_receive(int socket, void *data, size_t size, int *fds, size_t count);
