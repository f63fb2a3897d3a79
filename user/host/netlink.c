// SPDX-License-Identifier: MIT
#include "host/netlink.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

static union {
	struct nlmsghdr first;
	char bytes[NETLINK_DATAGRAM_MAX];
} datagram;

static struct mnl_socket *shared_socket;

void netlink_close(struct mnl_socket *socket)
{
	int saved = errno;

	mnl_socket_close(socket);
	errno = saved;
}

static struct mnl_socket *open_bus(int bus, unsigned int groups)
{
	struct mnl_socket *socket = mnl_socket_open2(bus, SOCK_CLOEXEC);

	if (socket && mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID) < 0) {
		netlink_close(socket);
		return NULL;
	}
	return socket;
}

struct mnl_socket *netlink_open(unsigned int groups)
{
	return open_bus(NETLINK_ROUTE, groups);
}

struct mnl_socket *netlink_open_generic(void)
{
	return open_bus(NETLINK_GENERIC, 0);
}

struct mnl_socket *netlink_open_diag(void)
{
	return open_bus(NETLINK_SOCK_DIAG, 0);
}

void *netlink_begin(union netlink_request *request, uint16_t type, uint16_t flags,
		    size_t header_size)
{
	/* libmnl does not clear the padding of attributes. */
	memset(request, 0, sizeof(*request));
	mnl_nlmsg_put_header(request);
	request->header.nlmsg_type = type;
	request->header.nlmsg_flags = NLM_F_REQUEST | flags;
	return mnl_nlmsg_put_extra_header(&request->header, header_size);
}

/*
 * Fills `datagram` and returns its length, which is 0 if a process sent it: libmnl's own receive
 * function does not tell. The kernel answers inside our system calls, so nothing has to wait.
 */
static int receive(struct mnl_socket *socket, size_t size)
{
	struct sockaddr_nl sender = {0};
	struct iovec data = {&datagram, size};
	struct msghdr header = {
		.msg_name = &sender,
		.msg_namelen = sizeof(sender),
		.msg_iov = &data,
		.msg_iovlen = 1,
	};
	ssize_t length = recvmsg(mnl_socket_get_fd(socket), &header, MSG_DONTWAIT);

	if (length < 0)
		return -1;
	if (sender.nl_pid != 0)
		return 0;
	if (header.msg_flags & MSG_TRUNC) {
		errno = ENOBUFS;
		return -1;
	}
	return (int)length;
}

/* Both NLMSG_DONE and NLMSG_ERROR start with 0 or a negated errno. */
static int final_status(const struct nlmsghdr *message)
{
	const int *status = mnl_nlmsg_get_payload(message);

	if (mnl_nlmsg_get_payload_len(message) < sizeof(*status) || *status >= 0)
		return 0;
	errno = -*status;
	return -1;
}

/* mnl_cb_run() would abandon an interrupted dump, and overlook an error that ends one. */
static int ask(struct mnl_socket *socket, struct nlmsghdr *request, size_t batch,
	       netlink_handler *handler, void *context)
{
	static uint32_t sequence;
	bool interrupted = false;
	int left;

	request->nlmsg_seq = ++sequence;
	if (mnl_socket_sendto(socket, request, request->nlmsg_len) < 0)
		return -1;
	while ((left = receive(socket, batch)) >= 0) {
		for (const struct nlmsghdr *message = &datagram.first; mnl_nlmsg_ok(message, left);
		     message = mnl_nlmsg_next(message, &left)) {
			if (message->nlmsg_seq != request->nlmsg_seq)
				continue;
			interrupted |= message->nlmsg_flags & NLM_F_DUMP_INTR;
			if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR)
				return final_status(message) < 0 ? -1 : interrupted;
			if (handler)
				handler(message, context);
			if (!(message->nlmsg_flags & NLM_F_MULTI))
				return 0;
		}
	}
	return -1;
}

void netlink_keep(const struct nlmsghdr *message, void *pointer)
{
	*(const struct nlmsghdr **)pointer = message;
}

int netlink_ask(struct mnl_socket *socket, union netlink_request *request, netlink_handler *handler,
		void *context)
{
	return ask(socket, &request->header, NETLINK_DATAGRAM_MAX, handler, context);
}

int netlink_ask_once(union netlink_request *request, size_t batch, netlink_handler *handler,
		     void *context)
{
	struct mnl_socket *socket = netlink_open(0);
	int result = -1;

	if (!socket)
		return -1;
	/* The kernel sizes a dump's datagrams by the largest read that it has seen so far. */
	if (netlink_poke(socket) == 0 && receive(socket, batch) >= 0)
		result = ask(socket, &request->header, batch, handler, context);
	netlink_close(socket);
	return result;
}

int netlink_ask_shared(union netlink_request *request, netlink_handler *handler, void *context)
{
	if (!shared_socket)
		shared_socket = netlink_open(0);
	return shared_socket ? netlink_ask(shared_socket, request, handler, context) : -1;
}

void netlink_after_fork(void)
{
	if (shared_socket)
		mnl_socket_close(shared_socket);
	shared_socket = NULL;
}

int netlink_read(struct mnl_socket *socket, netlink_handler *handler, void *context)
{
	int left = receive(socket, NETLINK_DATAGRAM_MAX);

	if (left < 0)
		return -1;
	for (const struct nlmsghdr *message = &datagram.first; mnl_nlmsg_ok(message, left);
	     message = mnl_nlmsg_next(message, &left))
		if (message->nlmsg_type >= NLMSG_MIN_TYPE)
			handler(message, context);
	return 0;
}

int netlink_poke(struct mnl_socket *socket)
{
	const struct nlmsghdr noop = {
		.nlmsg_len = sizeof(noop),
		.nlmsg_type = NLMSG_NOOP,
		.nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK,
	};

	return mnl_socket_sendto(socket, &noop, sizeof(noop)) < 0 ? -1 : 0;
}

const void *netlink_header(const struct nlmsghdr *message, size_t header_size)
{
	if (!message || message->nlmsg_len < NLMSG_SPACE(header_size))
		return NULL;
	return mnl_nlmsg_get_payload(message);
}

static const struct nlattr *find_attribute(const void *start, const char *end, uint16_t type)
{
	const struct nlattr *found = NULL;

	for (const struct nlattr *each = start; mnl_attr_ok(each, (int)(end - (const char *)each));
	     each = mnl_attr_next(each))
		if (mnl_attr_get_type(each) == type)
			found = each;
	return found;
}

const struct nlattr *netlink_attribute(const struct nlmsghdr *message, size_t header_size,
				       uint16_t type)
{
	if (!netlink_header(message, header_size))
		return NULL;
	return find_attribute(mnl_nlmsg_get_payload_offset(message, header_size),
			      (const char *)message + message->nlmsg_len, type);
}

const struct nlattr *netlink_nested(const struct nlattr *outer, uint16_t type)
{
	if (!outer)
		return NULL;
	return find_attribute(mnl_attr_get_payload(outer), (const char *)outer + outer->nla_len,
			      type);
}

bool netlink_value(void *value, size_t size, const struct nlattr *attribute)
{
	if (!attribute || mnl_attr_get_payload_len(attribute) != size)
		return false;
	memcpy(value, mnl_attr_get_payload(attribute), size);
	return true;
}
