/* SPDX-License-Identifier: MIT */
/* What one rtnetlink message says about a link or an address. Pure: no sockets, no clock. */
#pragma once

#include "host/netlink.h"
#include "rules/inventory.h"

enum change_type {
	CHANGE_LINK,
	CHANGE_LINK_GONE,
	CHANGE_ADDRESS,
	CHANGE_ADDRESS_GONE,
};

struct change {
	enum change_type type;
	struct link link;
	bool went_down; /* the message is about the link's going down, not just sent while it is */
	int foreign_parent;   /* the link that it is stacked on in another namespace, or 0 */
	int parent_namespace; /* that namespace's id */
	struct host_address address;
	bool secondary; /* IPv4: an earlier address on the link has the same subnet */
};

/* Reads `nlmsg_len` bytes. Returns false for a message that is malformed or of no interest. */
bool change_parse(struct change *change, const struct nlmsghdr *message, uint64_t now_ms);

/* Hands over each alternative name in a message about a link. */
void change_visit_altnames(const struct nlmsghdr *message,
			   void (*visit)(const char *name, void *context), void *context);

/* An attribute of a message about a link, as netlink_attribute() finds it. */
static inline const struct nlattr *link_attribute(const struct nlmsghdr *message, uint16_t type)
{
	return netlink_attribute(message, sizeof(struct ifinfomsg), type);
}
