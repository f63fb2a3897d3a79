// SPDX-License-Identifier: MIT
#include "host/foreign_vlans.h"

#include <linux/net_namespace.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/change.h"
#include "host/namespaces.h"
#include "host/netlink.h"

enum {
	DUMP_ATTEMPTS = 4,
};

struct id_list {
	int *ids;
	size_t count;
};

struct search {
	int link;
	int home; /* our namespace's id for itself */
	bool found;
};

static bool has_vlan_driver(void)
{
	return access("/proc/self/net/vlan", F_OK) == 0 || access("/proc/self/net", F_OK) != 0;
}

static void keep_id(const struct nlmsghdr *message, void *context)
{
	struct id_list *list = context;
	int id;

	if (!netlink_value(&id, sizeof(id),
			   netlink_attribute(message, sizeof(struct rtgenmsg), NETNSA_NSID)))
		return;
	list->ids = grow(list->ids, list->count, sizeof(id));
	list->ids[list->count++] = id;
}

/* `by` says whether `value` is a pid or a descriptor. A namespace that has an id keeps it. */
static void give_id(struct mnl_socket *socket, uint16_t by, int value)
{
	union netlink_request request;

	netlink_begin(&request, RTM_NEWNSID, NLM_F_ACK, sizeof(struct rtgenmsg));
	mnl_attr_put_u32(&request.header, by, (uint32_t)value);
	mnl_attr_put_u32(&request.header, NETNSA_NSID, (uint32_t)NETNSA_NSID_NOT_ASSIGNED);
	netlink_ask(socket, &request, NULL, NULL);
}

static void give_id_by_descriptor(int fd, void *socket)
{
	give_id(socket, NETNSA_FD, fd);
}

/* Netlink reaches into a namespace only by id, and a VLAN made in place there earns it none. */
static void give_ids(struct mnl_socket *socket)
{
	give_id(socket, NETNSA_PID, getpid());
	namespaces_visit(give_id_by_descriptor, socket);
}

/* Our own comes first, and then again among the rest. */
static struct id_list list_ids(struct mnl_socket *socket)
{
	union netlink_request request;
	struct id_list list = {0};

	netlink_begin(&request, RTM_GETNSID, 0, sizeof(struct rtgenmsg));
	mnl_attr_put_u32(&request.header, NETNSA_PID, (uint32_t)getpid());
	if (netlink_ask(socket, &request, keep_id, &list) == 0) {
		netlink_begin(&request, RTM_GETNSID, NLM_F_DUMP, sizeof(struct rtgenmsg));
		netlink_ask(socket, &request, keep_id, &list);
	}
	return list;
}

static void check_link(const struct nlmsghdr *message, void *context)
{
	struct search *search = context;
	struct change change;

	if (change_parse(&change, message, 0) && strcmp(change.link.kind, "vlan") == 0 &&
	    change.foreign_parent == search->link && change.parent_namespace == search->home)
		search->found = true;
}

static void search_namespace(struct mnl_socket *socket, int id, struct search *search)
{
	union netlink_request request;
	struct nlattr *filter;

	netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(&request.header, IFLA_TARGET_NETNSID, (uint32_t)id);
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	filter = mnl_attr_nest_start(&request.header, IFLA_LINKINFO);
	mnl_attr_put_strz(&request.header, IFLA_INFO_KIND, "vlan");
	mnl_attr_nest_end(&request.header, filter);
	/* A failure means that the namespace has gone, or is closed to us. */
	for (int i = 0; i < DUMP_ATTEMPTS && !search->found; i++)
		if (netlink_ask(socket, &request, check_link, search) <= 0)
			break;
}

bool foreign_vlans_exist(int link)
{
	struct search search = {.link = link};
	struct mnl_socket *socket;
	struct id_list list;

	if (!has_vlan_driver())
		return false;
	socket = netlink_open(0);
	/* A needless pause costs only speed. */
	if (!socket)
		return true;
	give_ids(socket);
	list = list_ids(socket);
	for (size_t i = 1; i < list.count; i++) {
		search.home = list.ids[0];
		if (list.ids[i] != search.home)
			search_namespace(socket, list.ids[i], &search);
	}
	free(list.ids);
	mnl_socket_close(socket);
	return search.found;
}
