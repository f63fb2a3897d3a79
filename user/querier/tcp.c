// SPDX-License-Identifier: MIT
#include "querier/tcp.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/socket.h"

enum {
	MESSAGE_MAX = 9000,
};

struct tcp_exchange {
	struct tcp_exchanges *all;
	struct tcp_exchange **place;
	struct endpoint to;
	uint16_t port;
	struct event *event;
	uint64_t deadline_ns;
	size_t size;
	uint8_t bytes[NS_INT16SZ + MESSAGE_MAX]; /* the message, and then the reply */
};

static void close_exchange(struct tcp_exchange *exchange)
{
	int fd = event_get_fd(exchange->event);

	*exchange->place = NULL;
	event_free(exchange->event);
	close(fd);
	free(exchange);
}

/* Returns whether more is to come. */
static bool receive(struct tcp_exchange *exchange, int fd)
{
	ssize_t count = recv(fd, exchange->bytes + exchange->size,
			     sizeof(exchange->bytes) - exchange->size, 0);
	size_t length = ns_get16(exchange->bytes);

	if (count <= 0)
		return false;
	exchange->size += (size_t)count;
	if (exchange->size < NS_INT16SZ + length)
		return true;
	exchange->all->on_reply(exchange->all->context, &exchange->to, exchange->port,
				exchange->bytes + NS_INT16SZ, length);
	return false;
}

static void on_event(evutil_socket_t fd, short what, void *context);

static void await(struct tcp_exchange *exchange, int fd, short what)
{
	event_assign(exchange->event, exchange->all->loop, fd, what, on_event, exchange);
	timer_set_ns(exchange->event, exchange->deadline_ns);
}

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct tcp_exchange *exchange = context;
	bool more = what & EV_READ && receive(exchange, fd);

	if (what & EV_WRITE) {
		more = send(fd, exchange->bytes, exchange->size, MSG_NOSIGNAL) ==
		       (ssize_t)exchange->size;
		exchange->size = 0;
	}
	if (more)
		await(exchange, fd, EV_READ);
	else
		close_exchange(exchange);
}

int tcp_ask(struct tcp_exchanges *all, const struct endpoint *to, uint16_t port,
	    const void *message, size_t size)
{
	union socket_address at = socket_address(&to->address, to->link, port);
	struct tcp_exchange **place = all->open, *exchange;
	int fd, failure;

	while (*place)
		if (++place == &all->open[TCP_EXCHANGES_MAX])
			return EAGAIN;
	fd = socket(to->address.family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0 || socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, to->link) ||
	    socket_keep_on_link(fd, to->address.family) ||
	    (connect(fd, &at.any, sizeof(at)) && errno != EINPROGRESS)) {
		failure = errno;
		close_if_open(fd);
		return failure;
	}
	exchange = *place = allocate(1, sizeof(*exchange));
	*exchange = (struct tcp_exchange){all, place, *to, port, .size = NS_INT16SZ + size};
	exchange->event = allocated(evtimer_new(all->loop, on_event, exchange));
	exchange->deadline_ns = clock_ns() + NS_PER_SECOND;
	ns_put16((unsigned int)size, exchange->bytes);
	memcpy(exchange->bytes + NS_INT16SZ, message, size);
	await(exchange, fd, EV_WRITE);
	return 0;
}

void tcp_close_all(struct tcp_exchanges *all)
{
	for (size_t i = 0; i < TCP_EXCHANGES_MAX; i++)
		if (all->open[i])
			close_exchange(all->open[i]);
}
