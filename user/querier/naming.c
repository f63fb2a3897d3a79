// SPDX-License-Identifier: MIT
#include "querier/naming.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "base/memory.h"
#include "host/socket.h"
#include "querier/transport.h"

enum {
	MESSAGE_MAX = 9000, /* mDNS allows the most */
	BUFFER_SIZE = 1 << 20,
	RECEIVE_MAX = 256, /* in one go */
};

static const int families[] = {AF_INET6, AF_INET};

/* The question follows from it. */
struct asked {
	uint16_t id;
	enum protocol protocol;
	int family;
	struct address about; /* zeroed in a question for addresses */
};

int naming_open(struct naming *naming, const struct inventory *inventory, const struct link *link,
		size_t capacity, struct notes *troubles, struct error *error)
{
	*naming = (struct naming){.inventory = inventory,
				  .link = link,
				  .fds = {-1, -1},
				  .capacity = capacity,
				  .troubles = troubles};
	index_init(&naming->by_id, capacity);
	for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
		int fd;

		if (!inventory_has_family(inventory, link, families[i]))
			continue;
		fd = naming->fds[i] =
			socket(families[i], SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
		if (fd < 0 || socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, link->index) ||
		    socket_set_int(fd, SOL_SOCKET, SO_BROADCAST, 1) ||
		    socket_keep_on_link(fd, families[i]))
			return fail_errno(error, "cannot set up a UDP socket on %s", link->name);
		socket_size_receive_buffer(fd, BUFFER_SIZE);
		socket_size_send_buffer(fd, BUFFER_SIZE);
	}
	return 0;
}

void naming_close(struct naming *naming)
{
	transport_close(naming->fds, ARRAY_SIZE(naming->fds));
	free(naming->asked);
	index_free(&naming->by_id);
}

void naming_watch(const struct naming *naming, struct companion *companion)
{
	for (size_t i = 0; i < ARRAY_SIZE(naming->fds); i++)
		companion_watch(companion, naming->fds[i]);
}

static const struct asked *find_asked(const struct naming *naming, uint16_t id)
{
	struct index_search search = index_search(&naming->by_id, &id, sizeof(id));
	size_t i;

	while (index_next(&search, &i))
		if (naming->asked[i].id == id)
			return &naming->asked[i];
	return NULL;
}

static bool phrase(const struct naming *naming, const struct asked *asked, struct udp_question *ask)
{
	const struct name_protocol *protocol = protocols[asked->protocol];

	return asked->about.family ? protocol->ask_name(ask, &asked->about)
				   : protocol->ask_addresses(ask, &naming->sought, asked->family);
}

/* Gives it a random id of its own. Returns 0 or an errno value. */
static int enter(struct naming *naming, struct asked *asked)
{
	do {
		if (getrandom(&asked->id, sizeof(asked->id), 0) < 0)
			return errno;
	} while (find_asked(naming, asked->id));
	index_add(&naming->by_id, &asked->id, sizeof(asked->id), naming->asked_count);
	naming->asked = grow(naming->asked, naming->asked_count, sizeof(*asked));
	naming->asked[naming->asked_count++] = *asked;
	return 0;
}

/* The kernel would send to an IPv4 group from the link's first address, whatever the subnet. */
static int send_from(int fd, const struct host_address *own, union socket_address *to,
		     const uint8_t *message, size_t size)
{
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(sizeof(struct in_pktinfo))];
	} control = {.bytes = ""};
	struct iovec data = {(void *)message, size};
	struct msghdr header = {
		.msg_name = to, .msg_namelen = sizeof(*to), .msg_iov = &data, .msg_iovlen = 1};

	if (own && own->address.family == AF_INET) {
		header.msg_control = &control;
		header.msg_controllen = sizeof(control);
		socket_set_source(&header, &own->address, own->link);
	}
	return sendmsg(fd, &header, 0) < 0 ? errno : 0;
}

/* `own` may be NULL. */
static size_t ask_all(struct naming *naming, struct asked asked, const struct host_address *own)
{
	int fd = naming->fds[asked.family == AF_INET];
	size_t sent = 0;

	for (; fd >= 0 && asked.protocol < PROTOCOL_COUNT; asked.protocol++) {
		const struct name_protocol *protocol = protocols[asked.protocol];
		uint8_t message[DNS_QUESTION_SIZE_MAX];
		union socket_address to;
		struct udp_question ask;
		int failure;

		if (!phrase(naming, &asked, &ask))
			continue;
		if (naming->asked_count == naming->capacity) {
			notes_add(
				naming->troubles,
				"some names were not asked for: the limit on questions is reached");
			break;
		}
		to = socket_address(&ask.to, naming->link->index, protocol->port);
		failure = enter(naming, &asked);
		if (!failure)
			failure = send_from(fd, own, &to, message,
					    dns_write(&ask.question, asked.id, message));
		transport_note_failure(naming->troubles, protocol->label, failure);
		sent++;
	}
	return sent;
}

size_t naming_ask_name(struct naming *naming, const struct address *address)
{
	return ask_all(naming, (struct asked){.family = address->family, .about = *address},
		       inventory_find_subnet(naming->inventory, naming->link, address));
}

void naming_ask_addresses(struct naming *naming, const struct name *name)
{
	struct subnets subnets = {0};

	naming->sought = *name;
	ask_all(naming, (struct asked){.family = AF_INET6}, NULL);
	if (!subnets_find(&subnets, naming->inventory, naming->link, AF_INET))
		notes_add(naming->troubles, "a link has too many IPv4 subnets to ask in each");
	for (size_t i = 0; i < subnets.count; i++)
		ask_all(naming, (struct asked){.family = AF_INET}, subnets.list[i].own);
	free(subnets.list);
}

bool naming_read(struct naming_reply *reply, ns_msg *message, const struct dns_question *question)
{
	const struct name_protocol *protocol = protocols[reply->protocol];
	int position = 0;
	ns_rr record;

	while (dns_next_answer(message, question, &position, &record)) {
		if (!reply->about.family)
			reply->address_count += protocol->read_addresses(
				&record, &reply->addresses[reply->address_count],
				NAMING_ADDRESSES_MAX - reply->address_count);
		else if (protocol->read_name(message, &record, &reply->name))
			return true;
	}
	return reply->address_count;
}

static bool take_reply(const struct naming *naming, struct naming_reply *reply,
		       const union socket_address *from, const uint8_t *bytes, size_t size)
{
	const struct asked *asked;
	struct udp_question ask;
	ns_msg message;

	if (!dns_open(&message, bytes, size))
		return false;
	asked = find_asked(naming, ns_msg_id(message));
	if (!asked || asked->family != from->any.sa_family ||
	    ntohs(from->in.sin_port) != protocols[asked->protocol]->port ||
	    !phrase(naming, asked, &ask))
		return false;
	*reply = (struct naming_reply){.protocol = asked->protocol,
				       .source = socket_address_host(from),
				       .via_group = !address_equal(&ask.to, &asked->about),
				       .about = asked->about};
	return naming_read(reply, &message, &ask.question);
}

void naming_receive(struct naming *naming, naming_handler *handler, void *context)
{
	for (size_t i = 0; i < ARRAY_SIZE(naming->fds); i++) {
		for (int count = 0; naming->fds[i] >= 0 && count < RECEIVE_MAX; count++) {
			union socket_address from = {0};
			socklen_t from_size = sizeof(from);
			uint8_t bytes[MESSAGE_MAX];
			struct naming_reply reply;
			ssize_t size = recvfrom(naming->fds[i], bytes, sizeof(bytes), 0, &from.any,
						&from_size);

			if (size < 0)
				break;
			if (take_reply(naming, &reply, &from, bytes, (size_t)size))
				handler(&reply, context);
		}
	}
}
