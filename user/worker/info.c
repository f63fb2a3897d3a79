// SPDX-License-Identifier: MIT
#include "worker/info.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "ipc/control.h"
#include "worker/query_json.h"

enum {
	CLIENTS_MAX = 32,
	MONITORS_MAX = 16,              /* so that `status` always gets in */
	BACKLOG_BYTES_MAX = 256 * 1024, /* for one monitor; events beyond it are lost */
	EVENTS_PER_TURN = 256,          /* so that a flood can't starve the responder */
};

struct client {
	struct info *info;
	struct bufferevent *stream; /* NULL in a free slot */
	bool watching;
	uint64_t lost; /* not yet told */
};

struct info {
	struct info_setup setup;
	struct event_base *events;
	struct client clients[CLIENTS_MAX];
	size_t watchers;
	struct ring_buffer *ring;
	int budget;
};

static size_t backlog(const struct client *client)
{
	return evbuffer_get_length(bufferevent_get_output(client->stream));
}

static int append(const char *text, size_t size, void *stream)
{
	return bufferevent_write(stream, text, size);
}

static void send_line(const struct client *client, const json_t *value)
{
	json_dump_callback(value, append, client->stream, JSON_LINE_FLAGS);
	append("\n", 1, client->stream);
}

static void send_and_free(const struct client *client, json_t *value)
{
	send_line(client, value);
	json_decref(value);
}

static void tell_losses(struct client *client)
{
	if (client->lost && backlog(client) < BACKLOG_BYTES_MAX) {
		send_and_free(client, json_pack("{sI}", "lost", (json_int_t)client->lost));
		client->lost = 0;
	}
}

static void broadcast(struct info *info, const char *path, uint64_t time_ns,
		      const struct query *query, enum ni_outcome outcome)
{
	json_t *event = NULL;

	for (struct client *client = info->clients; client < &info->clients[CLIENTS_MAX];
	     client++) {
		if (!client->watching)
			continue;
		if (backlog(client) >= BACKLOG_BYTES_MAX) {
			client->lost++;
			continue;
		}
		if (!event)
			event = query_to_json(path, time_ns, query, outcome);
		tell_losses(client);
		send_line(client, event);
	}
	json_decref(event);
}

void info_report(struct info *info, const struct query *query, enum ni_outcome outcome)
{
	if (info->watchers)
		broadcast(info, "control", clock_ns(), query, outcome);
}

static struct address event_address(const struct ni_event *event, const struct ni_ip *ip)
{
	struct address address = address_from(AF_INET6, ip);

	address.family = event->ipv4 ? AF_INET : AF_INET6;
	return address;
}

static int on_xdp_event(void *context, void *record, size_t size)
{
	const struct ni_event *event = record;
	struct address source = event_address(event, &event->source);
	struct address destination = event_address(event, &event->destination);
	struct info *info = context;
	struct query query;

	(void)size;
	query_read(&query, &source, &destination, event->message, event->size);
	broadcast(info, "xdp", event->time_ns, &query, event->outcome);
	return --info->budget ? 0 : -EAGAIN;
}

static void on_ring(evutil_socket_t fd, short what, void *context)
{
	struct info *info = context;
	uint64_t lost;

	(void)fd;
	(void)what;
	info->budget = EVENTS_PER_TURN;
	ring_buffer__consume(info->ring);
	lost = __atomic_exchange_n(&info->setup.program->state->events_lost, 0, __ATOMIC_RELAXED);
	for (struct client *client = info->clients; client < &info->clients[CLIENTS_MAX];
	     client++) {
		client->lost += client->watching ? lost : 0;
		tell_losses(client);
	}
}

static void set_watching(struct client *client, bool watching)
{
	struct info *info = client->info;

	info->watchers += (size_t)(watching - client->watching);
	client->watching = watching;
	if (info->ring)
		info->setup.program->state->watched = info->watchers > 0;
}

/* However a monitor ends, its socket closes, and XDP stops making events. */
static void drop_client(struct bufferevent *stream, short what, void *context)
{
	struct client *client = context;

	(void)what;
	set_watching(client, false);
	bufferevent_free(stream);
	*client = (struct client){0};
}

static void on_drained(struct bufferevent *stream, void *client)
{
	(void)stream;
	tell_losses(client);
}

static void on_request(struct bufferevent *stream, void *context)
{
	struct client *client = context;
	const struct info_setup *setup = &client->info->setup;
	char request = 0;

	bufferevent_read(stream, &request, 1);
	if (request == REQUEST_STATUS) {
		send_and_free(client, setup->describe(setup->context));
	} else if (request == REQUEST_MONITOR) {
		set_watching(client, client->watching || client->info->watchers < MONITORS_MAX);
		send_and_free(client, json_pack("{sb}", "watching", client->watching));
	} else {
		drop_client(stream, 0, client);
	}
}

static void on_connection(evutil_socket_t listener, short what, void *context)
{
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct info *info = context;
	struct client *client = info->clients;

	(void)what;
	if (fd < 0)
		return;
	while (client < &info->clients[CLIENTS_MAX] && client->stream)
		client++;
	if (client == &info->clients[CLIENTS_MAX]) {
		close(fd);
		return;
	}
	client->info = info;
	client->stream = bufferevent_socket_new(info->events, fd, BEV_OPT_CLOSE_ON_FREE);
	bufferevent_setcb(client->stream, on_request, on_drained, drop_client, client);
	bufferevent_set_max_single_write(client->stream, BACKLOG_BYTES_MAX);
	bufferevent_enable(client->stream, EV_READ);
}

struct info *info_start(const struct info_setup *setup, struct event_base *events)
{
	struct info *info = allocate(1, sizeof(*info));

	info->setup = *setup;
	info->events = events;
	event_add(event_new(events, setup->listener, EV_READ | EV_PERSIST, on_connection, info),
		  NULL);
	if (!setup->program)
		return info;
	info->ring = ring_buffer__new(program_events_fd(setup->program), on_xdp_event, info, NULL);
	if (info->ring)
		event_add(event_new(events, program_events_fd(setup->program), EV_READ | EV_PERSIST,
				    on_ring, info),
			  NULL);
	else
		log_warning(
			"cannot read XDP's events; a monitor will see only the control plane's");
	return info;
}
