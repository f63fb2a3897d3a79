// SPDX-License-Identifier: MIT
#include "querier/sources.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/socket.h"
#include "querier/transport.h"

enum {
	MESSAGE_MAX = 9000, /* mDNS allows the most */
	BUFFER_SIZE = 1 << 20,
	RECEIVE_MAX = 256, /* from one socket in one go */
	/* Some stacks want that. No router passes on what goes to these groups. */
	GROUP_HOP_LIMIT = 255,
};

extern const struct name_source mdns_source, llmnr_source, netbios_source;

const struct name_source *const name_sources[] = {&mdns_source, &llmnr_source, &netbios_source,
						  NULL};

const struct name_source ni_source = {.label = "NI", .key = "ni"};

size_t name_source_rank(const struct name_source *source)
{
	for (size_t i = 0; name_sources[i]; i++)
		if (name_sources[i] == source)
			return i + 1;
	return 0;
}

struct string name_sources_text(const char *last_separator)
{
	struct string text = {""};

	for (const struct name_source *const *source = name_sources; *source; source++)
		string_append(&text, source[1] ? ", " : last_separator, "%s", (*source)->label);
	return text;
}

static int configure(int fd, int family)
{
	if (family == AF_INET)
		return socket_set_int(fd, SOL_SOCKET, SO_BROADCAST, 1) ||
		       socket_set_int(fd, IPPROTO_IP, IP_MULTICAST_TTL, GROUP_HOP_LIMIT);
	return socket_set_int(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) ||
	       socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, GROUP_HOP_LIMIT);
}

/* Returns the descriptor, which the client closes, or -1. */
static int open_socket(struct name_client *client, struct name_socket entry, struct error *error)
{
	int fd = entry.fd = socket(entry.family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd >= 0) {
		client->sockets = grow(client->sockets, client->socket_count, sizeof(entry));
		client->sockets[client->socket_count++] = entry;
	}
	if (fd < 0 || socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, entry.link->index) ||
	    socket_keep_on_link(fd, entry.family) || configure(fd, entry.family))
		return fail_errno(error, "cannot set up a UDP socket on %s", entry.link->name);
	socket_size_receive_buffer(fd, BUFFER_SIZE);
	socket_size_send_buffer(fd, BUFFER_SIZE);
	return fd;
}

/* The socket is bound to the group, so it takes no unicast from a daemon that has the same port. */
static int join_group(struct name_client *client, const struct link *link,
		      const struct name_source *source, const char *text, struct error *error)
{
	struct group_req request = {.gr_interface = (uint32_t)link->index};
	union socket_address at;
	struct address group;
	struct error note;
	int fd;

	if (!text || !address_parse(&group, text) ||
	    !inventory_has_family(client->inventory, link, group.family))
		return 0;
	at = socket_address(&group, link->index, source->port);
	memcpy(&request.gr_group, &at, sizeof(at));
	fd = open_socket(client, (struct name_socket){-1, group.family, link, source}, error);
	if (fd < 0)
		return -1;
	if (socket_set_int(fd, SOL_SOCKET, SO_REUSEADDR, 1) || bind(fd, &at.any, sizeof(at)) ||
	    setsockopt(fd, group.family == AF_INET ? IPPROTO_IP : IPPROTO_IPV6, MCAST_JOIN_GROUP,
		       &request, sizeof(request))) {
		error_set(&note, ERROR_FROM_SOCKET_OPTION,
			  "%s names may be missing: cannot listen to %s, port %u", source->label,
			  text, source->port);
		notes_add(client->notes, note.text);
	}
	return 0;
}

int name_client_open(struct name_client *client, const struct link *link, struct error *error)
{
	static const int families[] = {AF_INET6, AF_INET};

	for (size_t i = 0; i < ARRAY_SIZE(families); i++)
		if (inventory_has_family(client->inventory, link, families[i]) &&
		    open_socket(client, (struct name_socket){-1, families[i], link, NULL}, error) <
			    0)
			return -1;
	for (const struct name_source *const *source = client->sources; *source; source++)
		for (size_t i = 0; i < ARRAY_SIZE((*source)->reply_groups); i++)
			if (join_group(client, link, *source, (*source)->reply_groups[i], error))
				return -1;
	return 0;
}

void name_client_close(struct name_client *client)
{
	for (size_t i = 0; i < client->query_count; i++)
		if (client->queries[i].source->release)
			client->queries[i].source->release(client->queries[i].data);
	for (size_t i = 0; i < client->socket_count; i++)
		close(client->sockets[i].fd);
	free(client->sockets);
	free(client->queries);
	index_free(&client->by_id);
	index_free(&client->by_key);
	tcp_close_all(&client->tcp);
	*client = (struct name_client){0};
}

/* Returns -1 if the link has no address of the query's family. */
static int socket_for(const struct name_client *client, const struct name_query *query)
{
	for (size_t i = 0; i < client->socket_count; i++) {
		const struct name_socket *entry = &client->sockets[i];

		if (entry->link == query->link && entry->family == query->family &&
		    !entry->group_of)
			return entry->fd;
	}
	return -1;
}

static const struct name_query *find_query(const struct name_client *client, uint16_t id)
{
	struct index_search search = index_search(&client->by_id, &id, sizeof(id));
	size_t i;

	while (index_next(&search, &i))
		if (client->queries[i].id == id)
			return &client->queries[i];
	return NULL;
}

const struct name_query *name_client_find(const struct name_client *client,
					  const struct name_packet *packet, uint16_t id)
{
	const struct name_query *query = find_query(client, id);

	if (!query || query->source != packet->source || query->link != packet->link ||
	    query->family != packet->sender.family)
		return NULL;
	return query;
}

bool name_client_remember(struct name_client *client, struct name_query *query)
{
	if (client->query_count == NAME_QUERIES_MAX) {
		notes_add(client->notes,
			  "some names were not asked for: the limit on questions is reached");
		return false;
	}
	do {
		if (getrandom(&query->id, sizeof(query->id), 0) < 0) {
			note_send_failure(client->notes, query->source->label, errno);
			return false;
		}
	} while (!query->id || find_query(client, query->id));
	index_add(&client->by_key, &query->key, sizeof(query->key), client->query_count);
	index_add(&client->by_id, &query->id, sizeof(query->id), client->query_count);
	client->queries = grow(client->queries, client->query_count, sizeof(*query));
	client->queries[client->query_count++] = *query;
	return true;
}

void name_client_send(struct name_client *client, const struct name_query *query,
		      const struct address *to, const void *message, size_t size)
{
	union pktinfo_room control = {.bytes = ""};
	union socket_address at = socket_address(to, query->link->index, query->source->port);
	struct iovec data = {(void *)message, size};
	struct msghdr header = {
		.msg_name = &at, .msg_namelen = sizeof(at), .msg_iov = &data, .msg_iovlen = 1};

	/* The kernel would send to an IPv4 group from the link's first address, in any subnet. */
	if (query->own && query->family == AF_INET) {
		header.msg_control = &control;
		header.msg_controllen = sizeof(control);
		socket_set_source(&header, &query->own->address, query->own->link);
	}
	if (sendmsg(socket_for(client, query), &header, 0) < 0)
		note_send_failure(client->notes, query->source->label, errno);
	client->packets_sent++;
}

static void give_to_sources(struct name_client *client, struct name_packet *packet, uint16_t port)
{
	for (const struct name_source *const *source = client->sources; *source; source++) {
		packet->source = *source;
		if (packet->source->port == port)
			packet->source->read(client, packet);
	}
}

static void on_tcp_reply(void *context, const struct endpoint *sender, uint16_t port,
			 const uint8_t *bytes, size_t size)
{
	struct name_packet packet = {.sender = sender->address, bytes, size, .by_tcp = true};
	struct name_client *client = context;

	packet.link = inventory_link(client->inventory, sender->link);
	give_to_sources(client, &packet, port);
}

void name_client_join_loop(struct name_client *client, struct step_loop *loop)
{
	client->tcp = (struct tcp_exchanges){loop->base, on_tcp_reply, .context = client};
	for (size_t i = 0; i < client->socket_count; i++)
		step_loop_watch(loop, client->sockets[i].fd);
}

void name_client_send_tcp(struct name_client *client, const struct name_query *query,
			  const struct address *to, const void *message, size_t size)
{
	if (!client->tcp.loop)
		return;
	note_send_failure(client->notes, query->source->label,
			  tcp_ask(&client->tcp, &(struct endpoint){*to, query->link->index},
				  query->source->port, message, size));
	client->packets_sent++;
}

static void ask_sources(struct name_client *client, const struct name_query *wanted)
{
	struct name_query query = *wanted;

	for (const struct name_source *const *source = client->sources; *source; source++) {
		query.source = *source;
		query.source->ask(client, &query);
	}
}

void name_client_spread(struct name_client *client, struct name_query query,
			void (*ask)(struct name_client *client, const struct name_query *query))
{
	struct subnets subnets = {0};

	query.family = AF_INET6;
	query.own = NULL;
	if (socket_for(client, &query) >= 0)
		ask(client, &query);
	if (!subnets_find(&subnets, client->inventory, query.link, AF_INET))
		notes_add(client->notes, "a link has too many IPv4 subnets to ask in each");
	query.family = AF_INET;
	for (size_t i = 0; i < subnets.count; i++) {
		query.own = subnets.list[i].own;
		ask(client, &query);
	}
	free(subnets.list);
}

size_t name_client_ask(struct name_client *client, struct name_query query)
{
	size_t before = client->packets_sent;

	query.family = query.address.family;
	query.own = inventory_find_subnet(client->inventory, query.link, &query.address);
	if (!query.family)
		name_client_spread(client, query, ask_sources);
	else if (socket_for(client, &query) >= 0)
		ask_sources(client, &query);
	return client->packets_sent - before;
}

bool name_client_is_local(const struct name_client *client, const struct name_packet *packet)
{
	return packet->to_group || packet->to_link_local ||
	       address_is_link_local(&packet->sender) ||
	       inventory_find_subnet(client->inventory, packet->link, &packet->sender);
}

/* Returns false if no packet was waiting. */
static bool receive_packet(struct name_client *client, const struct name_socket *entry)
{
	union socket_address from = {0};
	uint8_t bytes[MESSAGE_MAX];
	union pktinfo_room control;
	struct msghdr header = {.msg_name = &from,
				.msg_namelen = sizeof(from),
				.msg_iov = &(struct iovec){bytes, sizeof(bytes)},
				.msg_iovlen = 1,
				.msg_control = &control,
				.msg_controllen = sizeof(control)};
	ssize_t size = recvmsg(entry->fd, &header, 0);
	struct in6_pktinfo to = size < 0 ? (struct in6_pktinfo){0} : socket_destination(&header);
	struct name_packet packet = {.link = entry->link,
				     .sender = socket_address_host(&from),
				     .bytes = bytes,
				     .size = (size_t)size,
				     .to_group = entry->group_of,
				     .to_link_local = IN6_IS_ADDR_LINKLOCAL(&to.ipi6_addr)};
	uint16_t port = ntohs(from.in.sin_port);

	if (size >= 0 && (!entry->group_of || entry->group_of->port == port))
		give_to_sources(client, &packet, port);
	return size >= 0;
}

void name_client_receive(struct name_client *client)
{
	for (size_t i = 0; i < client->socket_count; i++)
		for (int count = 0; count < RECEIVE_MAX; count++)
			if (!receive_packet(client, &client->sockets[i]))
				break;
}
