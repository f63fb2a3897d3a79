// SPDX-License-Identifier: MIT
#include "host/groups.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/index.h"
#include "base/memory.h"
#include "host/netlink.h"
#include "host/socket.h"

enum {
	/* A join walks the socket's list. net.core.optmem_max may end it sooner. */
	GROUPS_PER_SOCKET = 512,
};

/* A UDP socket that is never bound, and so receives nothing. */
struct group_socket {
	int fd;
	size_t count;
	bool full;
};

struct membership {
	struct in6_addr group;
	size_t socket;
};

struct groups {
	int link;
	struct group_socket *sockets;
	size_t socket_count;
	struct membership *held; /* oldest first */
	size_t held_count;
};

struct groups *groups_new(int link)
{
	struct groups *groups = allocate(1, sizeof(*groups));

	groups->link = link;
	return groups;
}

void groups_clear(struct groups *groups)
{
	/* The kernel searches from the newest membership, so that is the cheap end to leave by. */
	while (groups->socket_count > 0)
		close(groups->sockets[--groups->socket_count].fd);
	free(groups->sockets);
	free(groups->held);
	*groups = (struct groups){.link = groups->link};
}

void groups_free(struct groups *groups)
{
	groups_clear(groups);
	free(groups);
}

static int set_option(const struct groups *groups, const struct group_socket *member, int option,
		      const struct in6_addr *group)
{
	struct ipv6_mreq request = {*group, (unsigned int)groups->link};

	return setsockopt(member->fd, IPPROTO_IPV6, option, &request, sizeof(request));
}

static struct group_socket *socket_with_room(struct groups *groups)
{
	int fd;

	for (size_t i = 0; i < groups->socket_count; i++)
		if (!groups->sockets[i].full)
			return &groups->sockets[i];
	fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return NULL;
	groups->sockets = grow(groups->sockets, groups->socket_count, sizeof(*groups->sockets));
	groups->sockets[groups->socket_count] = (struct group_socket){.fd = fd};
	return &groups->sockets[groups->socket_count++];
}

static int join(struct groups *groups, const struct in6_addr *group)
{
	struct group_socket *member;

	while ((member = socket_with_room(groups))) {
		if (set_option(groups, member, IPV6_JOIN_GROUP, group) == 0) {
			member->full = ++member->count == GROUPS_PER_SOCKET;
			groups->held =
				grow(groups->held, groups->held_count, sizeof(*groups->held));
			groups->held[groups->held_count++] =
				(struct membership){*group, (size_t)(member - groups->sockets)};
			return 0;
		}
		if (member->count == 0 || (errno != ENOMEM && errno != ENOBUFS))
			break;
		member->full = true;
	}
	return -1;
}

static void leave(struct groups *groups, const struct membership *membership)
{
	struct group_socket *member = &groups->sockets[membership->socket];

	/* The socket drops the membership even when this fails because the link has gone. */
	set_option(groups, member, IPV6_LEAVE_GROUP, &membership->group);
	member->count--;
	member->full = false;
}

static bool find(const struct index *index, const struct in6_addr *wanted,
		 const struct in6_addr *group, size_t *position)
{
	struct index_search search = index_search(index, group, sizeof(*group));

	while (index_next(&search, position))
		if (IN6_ARE_ADDR_EQUAL(&wanted[*position], group))
			return true;
	return false;
}

/* Leaves the groups that are not wanted, newest first, and marks in `have` those that are. */
static void leave_others(struct groups *groups, const struct in6_addr *wanted, size_t count,
			 bool *have)
{
	size_t first_kept = groups->held_count;
	struct index index;
	size_t position;

	index_init(&index, count);
	for (size_t i = 0; i < count; i++)
		index_add(&index, &wanted[i], sizeof(*wanted), i);
	for (size_t i = groups->held_count; i-- > 0;) {
		if (find(&index, wanted, &groups->held[i].group, &position)) {
			have[position] = true;
			groups->held[--first_kept] = groups->held[i];
		} else {
			leave(groups, &groups->held[i]);
		}
	}
	index_free(&index);
	groups->held_count -= first_kept;
	if (first_kept > 0)
		memmove(groups->held, &groups->held[first_kept],
			groups->held_count * sizeof(*groups->held));
}

static int fail_to_join(const struct in6_addr *group, struct error *error)
{
	struct address address = address_from(AF_INET6, group);
	char text[ADDRESS_TEXT_SIZE];

	/* The kernel's error for a link without IPv6, as when its MTU is below 1280. */
	if (errno == EINVAL)
		return fail(error,
			    "can't join %s: the interface has no IPv6; is its MTU below 1280?",
			    address_format(&address, text));
	return fail_socket_option(error, "can't join %s", address_format(&address, text));
}

int groups_set(struct groups *groups, const struct in6_addr *wanted, size_t count,
	       struct error *error)
{
	bool *have = allocate(count, sizeof(*have));
	int result = 0;

	leave_others(groups, wanted, count, have);
	for (size_t i = 0; i < count && result == 0; i++)
		if (!have[i] && join(groups, &wanted[i]) < 0)
			result = fail_to_join(&wanted[i], error);
	free(have);
	return result;
}

static void keep_group(const struct nlmsghdr *message, void *context)
{
	struct group_set *set = context;
	struct in6_addr group;

	if (!netlink_value(&group, sizeof(group),
			   netlink_attribute(message, sizeof(struct ifaddrmsg), IFA_MULTICAST)))
		return;
	set->groups = grow(set->groups, set->count, sizeof(group));
	set->groups[set->count++] = group;
}

int groups_list(int link, struct group_set *set)
{
	struct mnl_socket *socket = netlink_open(0);
	union netlink_request request;
	struct ifaddrmsg *header =
		netlink_begin(&request, RTM_GETMULTICAST, NLM_F_DUMP, sizeof(*header));
	bool failed;

	*set = (struct group_set){0};
	if (!socket)
		return -1;
	*header = (struct ifaddrmsg){.ifa_family = AF_INET6, .ifa_index = (unsigned int)link};
	/* Without this the kernel ignores the index, and lists the groups of all links. */
	failed =
		socket_set_int(mnl_socket_get_fd(socket), SOL_NETLINK, NETLINK_GET_STRICT_CHK, 1) ||
		netlink_ask(socket, &request, keep_group, set) < 0;
	mnl_socket_close(socket);
	group_set_sort(set);
	return failed ? -1 : 0;
}

bool groups_are_among(const struct groups *groups, const struct group_set *set)
{
	for (size_t i = 0; i < groups->held_count; i++)
		if (!group_set_has(set, &groups->held[i].group))
			return false;
	return true;
}
