/* SPDX-License-Identifier: MIT */
/*
 * The two sockets of an instance. A client sends one request byte. Other releases speak this too,
 * when they take over or inspect a live attachment, so it may be added to but not changed.
 */
#pragma once

#include "ipc/instance.h"

enum request_code {
	/* To FILE_CONTROL. One message comes back: a zero byte, or the text of an error. */
	REQUEST_SOCKETS = 'h', /* the raw sockets come with it, IPv6 first */
	REQUEST_RELOAD = 'r',
	/* To FILE_INFO. Lines of JSON come back. */
	REQUEST_STATUS = 's',
	REQUEST_MONITOR = 'm',
};

enum {
	/* As long as the lease: a control plane that is silent for longer has stopped answering. */
	CONTROL_TIMEOUT_MS = 3000,
};

/* The raw sockets of an interface, or -1. Queries wait in them while processes change places. */
struct raw_sockets {
	int ipv6;
	int ipv4;
};

/* Makes a socket that does not listen yet. */
int control_socket(enum instance_file file, struct error *error);
int control_listen(int fd, const struct instance *instance, enum instance_file file,
		   struct error *error);

/* Returns a socket whose reads time out, or -1. */
int control_request(const struct instance *instance, enum instance_file file,
		    enum request_code request);

/* The supervisor's side. Returns the connection, or -1. `failure` and `sockets` may be NULL. */
int control_accept(int listener, enum request_code *request);
void control_respond(int fd, const struct error *failure, const struct raw_sockets *sockets);

/* Fetches the running supervisor's raw sockets. Those that it does not give are left alone. */
void control_fetch_sockets(const struct instance *instance, struct raw_sockets *sockets);
