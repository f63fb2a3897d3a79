// SPDX-License-Identifier: MIT
#include "host/foreign_vlans.h"

#include <linux/net_namespace.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "host/capabilities.h"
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
	bool may_use_ids;
	int home;                  /* a descriptor of our namespace, or -1 without /proc */
	struct mnl_socket *socket; /* in it */
	struct id_list entered;
	struct id_list parents; /* the namespaces in which a dump's VLANs stand on our index */
	bool found;
	bool incomplete;
};

static bool has_vlan_driver(void)
{
	return access("/proc/self/net/vlan", F_OK) == 0 || access("/proc/self/net", F_OK) != 0;
}

static void add_id(struct id_list *list, int id)
{
	list->ids = grow(list->ids, list->count, sizeof(id));
	list->ids[list->count++] = id;
}

static bool has_id(const struct id_list *list, int id)
{
	for (size_t i = 0; i < list->count; i++)
		if (list->ids[i] == id)
			return true;
	return false;
}

static void keep_id(const struct nlmsghdr *message, void *list)
{
	int id;

	if (netlink_value(&id, sizeof(id),
			  netlink_attribute(message, sizeof(struct rtgenmsg), NETNSA_NSID)) &&
	    id != NETNSA_NSID_NOT_ASSIGNED)
		add_id(list, id);
}

/* Adds the id that a namespace has in that of the socket, if any. With no `fd`, it is ours. */
static void find_id(struct mnl_socket *socket, int fd, struct id_list *list)
{
	union netlink_request request;

	netlink_begin(&request, RTM_GETNSID, 0, sizeof(struct rtgenmsg));
	if (fd >= 0)
		mnl_attr_put_u32(&request.header, NETNSA_FD, (uint32_t)fd);
	else
		mnl_attr_put_u32(&request.header, NETNSA_PID, (uint32_t)getpid());
	netlink_ask(socket, &request, keep_id, list);
}

/* A namespace that has an id keeps it. */
static void give_id(struct mnl_socket *socket, int fd)
{
	union netlink_request request;

	netlink_begin(&request, RTM_NEWNSID, NLM_F_ACK, sizeof(struct rtgenmsg));
	mnl_attr_put_u32(&request.header, NETNSA_FD, (uint32_t)fd);
	mnl_attr_put_u32(&request.header, NETNSA_NSID, (uint32_t)NETNSA_NSID_NOT_ASSIGNED);
	netlink_ask(socket, &request, NULL, NULL);
}

static void check_link(const struct nlmsghdr *message, void *context)
{
	struct search *search = context;
	struct change change;

	if (change_parse(&change, message, 0) && strcmp(change.link.kind, "vlan") == 0 &&
	    change.foreign_parent == search->link)
		add_id(&search->parents, change.parent_namespace);
}

/* With no `id`, it is the socket's own namespace. */
static void search_namespace(struct search *search, struct mnl_socket *socket, const int *id)
{
	union netlink_request request;
	struct id_list home = {0};
	struct nlattr *filter;

	netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	if (id)
		mnl_attr_put_u32(&request.header, IFLA_TARGET_NETNSID, (uint32_t)*id);
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	filter = mnl_attr_nest_start(&request.header, IFLA_LINKINFO);
	mnl_attr_put_strz(&request.header, IFLA_INFO_KIND, "vlan");
	mnl_attr_nest_end(&request.header, filter);
	search->parents.count = 0;
	/* A failure means that the namespace has gone, or is closed to us. */
	for (int i = 0; i < DUMP_ATTEMPTS; i++)
		if (netlink_ask(socket, &request, check_link, search) <= 0)
			break;
	/* Only now, since a dump by id is what gives our namespace an id for itself. */
	if (search->parents.count)
		find_id(socket, search->home, &home);
	search->found |= home.count && has_id(&search->parents, home.ids[0]);
	free(home.ids);
}

static void search_from_within(void *context)
{
	struct search *search = context;
	struct mnl_socket *socket = netlink_open(0);

	/* A needless pause costs only speed. */
	search->found |= !socket;
	if (!socket)
		return;
	search_namespace(search, socket, NULL);
	mnl_socket_close(socket);
}

static void visit(int fd, void *context)
{
	struct search *search = context;

	if (search->found)
		return;
	if (namespaces_enter(fd, search->home, search_from_within, search))
		find_id(search->socket, fd, &search->entered);
	else if (search->may_use_ids)
		give_id(search->socket, fd); /* A VLAN that was made in place earns it none. */
	else
		search->incomplete = true;
}

static void search_by_ids(struct search *search)
{
	union netlink_request request;
	struct id_list all = {0};

	netlink_begin(&request, RTM_GETNSID, NLM_F_DUMP, sizeof(struct rtgenmsg));
	netlink_ask(search->socket, &request, keep_id, &all);
	for (size_t i = 0; i < all.count && !search->found; i++) {
		if (has_id(&search->entered, all.ids[i]))
			continue;
		if (search->may_use_ids)
			search_namespace(search, search->socket, &all.ids[i]);
		else
			search->incomplete = true;
	}
	free(all.ids);
}

static enum foreign_vlans run(struct search *search)
{
	if (!has_vlan_driver())
		return FOREIGN_VLANS_NONE;
	/* Another user's peek is at what root would find. */
	if (!capabilities_have(RIGHT_ADMIN) && capabilities_have(RIGHT_HOOKS))
		return FOREIGN_VLANS_UNKNOWN;
	search->socket = netlink_open(0);
	if (!search->socket)
		return FOREIGN_VLANS_FOUND;
	search->home = namespaces_open_home();
	namespaces_visit(visit, search);
	search_by_ids(search);
	free(search->entered.ids);
	free(search->parents.ids);
	close_if_open(search->home);
	mnl_socket_close(search->socket);
	return search->found ? FOREIGN_VLANS_FOUND : FOREIGN_VLANS_NONE;
}

enum foreign_vlans foreign_vlans_exist(int link)
{
	return run(&(struct search){.link = link, .may_use_ids = true});
}

enum foreign_vlans foreign_vlans_peek(int link, bool *unsure)
{
	struct search search = {.link = link};
	enum foreign_vlans found = run(&search);

	*unsure = !found && search.incomplete;
	return found;
}
