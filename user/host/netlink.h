/* SPDX-License-Identifier: MIT */
/* Talking to the kernel over netlink. Failures return -1 or NULL and set errno. */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <stdbool.h>

enum {
	/* The most that the kernel packs into one datagram of a dump. */
	NETLINK_BATCH_MAX = 32 * 1024,
	/* One link can be larger still, with 64 KB of alternative names. */
	NETLINK_DATAGRAM_MAX = 96 * 1024,
};

/* Room for a request with a few short attributes. */
union netlink_request {
	struct nlmsghdr header;
	char bytes[512];
};

/* Is given only messages that lie within their datagram, and must not call this module. */
typedef void netlink_handler(const struct nlmsghdr *message, void *context);

/*
 * A handler for an answer of one message. It points a `const struct nlmsghdr *` at that, which is
 * valid until the next request or read.
 */
void netlink_keep(const struct nlmsghdr *message, void *pointer);

/* `groups` is a mask of RTMGRP_* to subscribe to. */
struct mnl_socket *netlink_open(unsigned int groups);
struct mnl_socket *netlink_open_generic(void);
struct mnl_socket *netlink_open_diag(void);

/* As mnl_socket_close(), but leaves errno as it was. */
void netlink_close(struct mnl_socket *socket);

/* Starts a request, and returns its zeroed family header. Add attributes with libmnl. */
void *netlink_begin(union netlink_request *request, uint16_t type, uint16_t flags,
		    size_t header_size);

/*
 * Sends a request and hands each message of the answer to `handler`, if any. Returns 1 for a dump
 * that the kernel marked as interrupted, which may have left entries out, and otherwise 0.
 */
int netlink_ask(struct mnl_socket *socket, union netlink_request *request, netlink_handler *handler,
		void *context);

/*
 * The same, on a socket of its own. A dump comes in datagrams of `batch` bytes; unless that is
 * NETLINK_DATAGRAM_MAX, it must be at least 8 KB and hold any one message.
 */
int netlink_ask_once(union netlink_request *request, size_t batch, netlink_handler *handler,
		     void *context);

/* The same, on a socket that stays open, in the namespace of the process's first call. */
int netlink_ask_shared(union netlink_request *request, netlink_handler *handler, void *context);

/* For a new process: closes that socket, whose answers its parent would share. */
void netlink_after_fork(void);

/* Handles one waiting datagram. EAGAIN: there is none. ENOBUFS: some were lost. */
int netlink_read(struct mnl_socket *socket, netlink_handler *handler, void *context);

/* Makes the socket readable, with a message that no handler sees. */
int netlink_poke(struct mnl_socket *socket);

/* These take NULL, and return it for what is absent or cut short. Of repeats, the last counts. */
const void *netlink_header(const struct nlmsghdr *message, size_t header_size);
const struct nlattr *netlink_attribute(const struct nlmsghdr *message, size_t header_size,
				       uint16_t type);
const struct nlattr *netlink_nested(const struct nlattr *outer, uint16_t type);

/* Leaves `value` alone, and returns false, unless the attribute is there and has just that size. */
bool netlink_value(void *value, size_t size, const struct nlattr *attribute);
