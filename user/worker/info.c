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
#include "base/list.h"
#include "base/log.h"
#include "base/memory.h"
#include "wire/outcomes.h"
#include "worker/health.h"
#include "worker/status.h"

enum {
	CLIENTS_MAX = 32,
	MONITORS_MAX = 16,              /* so that `status` always gets in */
	BACKLOG_BYTES_MAX = 256 * 1024, /* for one monitor; events beyond it are lost */
	EVENTS_PER_BATCH = 256,         /* so that a flood can't starve the responder */
};

struct client {
	struct info *info;
	struct bufferevent *stream; /* NULL in a free slot */
	bool watching;
	uint64_t lost; /* not yet told */
};

struct info {
	struct worker_link *link;
	struct event *listening;
	struct client clients[CLIENTS_MAX];
	size_t monitors;
	LIST_ENTRY(info) others; /* while it has monitors */
};

/* The programs of all links report to one ring, which is mapped when a first monitor comes. */
static struct ring_buffer *ring_reader;
static LIST_HEAD(, info) watched;
static int budget;

static json_t *subject_to_json(const struct query *query)
{
	char text[NAME_TEXT_SIZE];

	if (query->subject.form == SUBJECT_ADDRESS)
		return json_address(&query->subject.address);
	if (query->subject.form == SUBJECT_NAME)
		return json_string(name_format(&query->subject.name, NAME_AS_ZONE_FILE, text));
	return json_null();
}

/* One query, as `nixdp monitor --json` shows it. `time_ns` is monotonic. */
static json_t *query_to_json(const char *path, uint64_t time_ns, const struct query *query,
			     enum ni_outcome outcome)
{
	uint64_t since_epoch = clock_read_ns(CLOCK_REALTIME) - (clock_ns() - time_ns);
	bool has_qtype = query->kind != NI_KIND_DOMAIN;
	json_t *event = json_object();

	json_object_set_new(event, "time", json_real((double)since_epoch / NS_PER_SECOND));
	json_object_set_new(event, "path", json_string(path));
	json_object_set_new(event, "source", json_address(&query->source));
	json_object_set_new(event, "destination", json_address(&query->destination));
	json_object_set_new(event, "type", json_string(kind_names[query->kind]));
	json_object_set_new(event, "qtype", has_qtype ? json_integer(query->qtype) : json_null());
	json_object_set_new(event, "flags", has_qtype ? json_integer(query->flags) : json_null());
	json_object_set_new(event, "subject", subject_to_json(query));
	json_object_set_new(event, "outcome", json_string(outcome_name(outcome)));
	json_object_set_new(event, "reason", json_string(outcome_meaning(outcome)));
	return event;
}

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

static void report_losses(struct client *client)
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
		report_losses(client);
		send_line(client, event);
	}
	json_decref(event);
}

void info_report(struct info *info, const struct query *query, enum ni_outcome outcome)
{
	if (info->monitors)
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
	struct query query;
	struct info *info;

	(void)context;
	(void)size;
	query_read(&query, &source, &destination, event->message, event->size);
	LIST_FOREACH (info, &watched, others)
		if ((uint32_t)info->link->model.link == event->link)
			broadcast(info, "xdp", event->time_ns + clock_offset_ns, &query,
				  event->outcome);
	return --budget ? 0 : -EAGAIN;
}

static void collect_losses(struct info *info)
{
	struct ni_link *link = info->link->publisher.link;
	uint64_t lost = link ? __atomic_exchange_n(&link->events_lost, 0, __ATOMIC_RELAXED) : 0;

	for (struct client *client = info->clients; client < &info->clients[CLIENTS_MAX];
	     client++) {
		client->lost += client->watching ? lost : 0;
		report_losses(client);
	}
}

static void on_ring(evutil_socket_t fd, short what, void *context)
{
	struct info *info;

	(void)fd;
	(void)what;
	(void)context;
	budget = EVENTS_PER_BATCH;
	ring_buffer__consume(ring_reader);
	LIST_FOREACH (info, &watched, others)
		collect_losses(info);
}

static int connect_ring(struct event_base *loop, const struct maps *maps, int ring,
			struct error *error)
{
	if (!ring_reader) {
		ring_reader = ring_buffer__new(ring, on_xdp_event, NULL, NULL);
		if (!ring_reader)
			return fail_errno(error, "cannot read XDP's events");
		loop_watch(loop, ring, on_ring, NULL);
	}
	return maps_set_ring(maps, ring, error);
}

void info_arm(const struct info *info, const struct worker_link *link)
{
	struct ni_link *entry = link->publisher.link;
	struct error error;

	if (!entry)
		return;
	if (!info->monitors) {
		entry->watched = false;
	} else if (entry->watched) {
		return;
	} else if (connect_ring(event_get_base(info->listening), link->publisher.maps,
				link->schedule->ring, &error)) {
		log_warning("%s; a monitor will see only the control plane's queries", error.text);
	} else {
		entry->events_lost = 0;
		entry->watched = true;
	}
}

static void set_watching(struct client *client, bool watching)
{
	struct info *info = client->info;

	if (client->watching == watching)
		return;
	client->watching = watching;
	if (watching && !info->monitors++)
		LIST_INSERT_HEAD(&watched, info, others);
	if (!watching && !--info->monitors)
		LIST_REMOVE(info, others);
	info_arm(info, info->link);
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
	report_losses(client);
}

/* NULL once the link is gone. */
static json_t *current_status(struct worker_link *link)
{
	schedule_catch_up(link->schedule);
	publisher_review(&link->publisher);
	publisher_flush(&link->publisher);
	bypass_check(link);
	return model_refresh(&link->model) ? status_to_json(link) : NULL;
}

static void on_request(struct bufferevent *stream, void *context)
{
	struct client *client = context;
	json_t *status;
	char request = 0;

	bufferevent_read(stream, &request, 1);
	status = request == REQUEST_STATUS ? current_status(client->info->link) : NULL;
	if (status) {
		send_and_free(client, status);
	} else if (request == REQUEST_MONITOR) {
		set_watching(client, client->watching || client->info->monitors < MONITORS_MAX);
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
	client->stream =
		bufferevent_socket_new(event_get_base(info->listening), fd, BEV_OPT_CLOSE_ON_FREE);
	bufferevent_setcb(client->stream, on_request, on_drained, drop_client, client);
	bufferevent_set_max_single_write(client->stream, BACKLOG_BYTES_MAX);
	bufferevent_enable(client->stream, EV_READ);
}

struct info *info_start(int listener, struct event_base *loop)
{
	struct info *info = allocate(1, sizeof(*info));

	info->listening = loop_watch(loop, listener, on_connection, info);
	return info;
}

void info_stop(struct info *info)
{
	int listener;

	if (!info)
		return;
	listener = event_get_fd(info->listening);
	for (struct client *client = info->clients; client < &info->clients[CLIENTS_MAX]; client++)
		if (client->stream)
			drop_client(client->stream, 0, client);
	event_free(info->listening);
	close(listener);
	free(info);
}

void info_set_link(struct info *info, struct worker_link *link, bool reloaded)
{
	info->link = link;
	info_arm(info, link);
	for (struct client *client = info->clients; client < &info->clients[CLIENTS_MAX]; client++)
		if (reloaded && client->watching && backlog(client) < BACKLOG_BYTES_MAX)
			send_and_free(client, json_pack("{sb}", "reloaded", true));
}
