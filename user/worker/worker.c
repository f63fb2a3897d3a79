// SPDX-License-Identifier: MIT
#include "worker/worker.h"

#include <bpf/libbpf.h>
#include <jansson.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "fastpath/capacity.h"
#include "host/route.h"
#include "worker/health.h"
#include "worker/info.h"
#include "worker/responder.h"

enum {
	TICK_MS = 500,
};

/* There is one in a process, and it lasts as long. */
static struct {
	int requests;
	int events;
	struct event_base *loop;
	struct event *tick;
	struct host_state host;
	struct schedule schedule;
	struct worker_link **links;
	size_t link_count;
	struct worker_link *prepared;
	struct ni_source_set sources[NI_SOURCE_SETS]; /* of the links with no program */
} worker;

static void free_link(struct worker_link *link)
{
	if (!link)
		return;
	responder_stop(link->responder);
	info_stop(link->info);
	publisher_close(&link->publisher);
	model_close(&link->model);

	link_facts_set(&link->facts, NULL);
	free(link->private_limiter);
	if (link->state != MAP_FAILED)
		munmap(link->state, STATE_SIZE);
	close_if_open(link->sockets.ipv6);
	close_if_open(link->sockets.ipv4);
	close_if_open(link->listener);
	free(link);
}

static void make_private_limiter(struct worker_link *link)
{
	const size_t alignment = _Alignof(struct ni_limiter);
	char *memory = allocate(1, alignment + sizeof(struct ni_limiter));

	link->private_limiter = memory;
	link->limiter = (struct limiter){
		(void *)(memory + alignment - (uintptr_t)memory % alignment), worker.sources};
}

static int open_maps(struct worker_link *link, const struct worker_request *request, const int *fds,
		     struct error *error)
{
	if (fds[LINK_FD_RING] < 0) {
		make_private_limiter(link);
		return 0;
	}
	if (worker.schedule.ring < 0)
		worker.schedule.ring = fds[LINK_FD_RING];
	else
		close(fds[LINK_FD_RING]);
	if (publisher_open(&link->publisher, link->schedule, &link->model, request,
			   &fds[LINK_FD_MAPS], error))
		return -1;
	link->limiter = limiter_in(link->publisher.maps, link->publisher.entry);
	return 0;
}

/* From here on the limiter and the entry are this link's to write. */
static void take_maps(struct worker_link *link)
{
	const struct settings *settings = &link->model.profile->settings;

	limiter_set_rates(&link->limiter, settings->rate_limit, settings->source_rate_limit);
	if (link->publisher.maps)
		publisher_start(&link->publisher);
}

/* Takes over the descriptors. `present` may be NULL. */
static struct worker_link *prepare_link(const struct worker_request *request,
					int fds[LINK_FD_COUNT], const struct worker_link *present,
					struct error *error)
{
	const struct link_setup *setup = &request->setup;
	struct worker_link *link = allocate(1, sizeof(*link));
	int result;

	*link = (struct worker_link){
		.schedule = &worker.schedule,

		.state = mmap(NULL, STATE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED,
			      fds[LINK_FD_STATE], 0),
		.sockets = {fds[LINK_FD_IPV6], fds[LINK_FD_IPV4]},
		.listener = fds[LINK_FD_INFO],
		.new_entry = setup->new_entry,
		.started_ms = setup->started_ms,
	};
	link_facts_set(&link->facts, &request->facts);
	result = link->state == MAP_FAILED ? fail_errno(error, "cannot map the state file") : 0;
	result |= open_maps(link, request, fds, error);
	model_open(&link->model, &worker.host, profile_copy_get(setup, fds[LINK_FD_PROXY], error),
		   request->link);
	link->model.automatic = request->facts.attachment.automatic;
	link->model.foreign_vlans = request->facts.foreign_vlans;
	close(fds[LINK_FD_STATE]);
	close_if_open(fds[LINK_FD_PROXY]);
	if (!result && link->model.profile && !model_refresh(&link->model))
		result = fail(error, "the interface has gone");
	if (result || !link->model.profile) {
		free_link(link);
		return NULL;
	}
	if (link->new_entry)
		take_maps(link);
	if (link->new_entry && present)
		info_arm(present->info, link);
	if (request->facts.attachment.mode == MODE_TC)
		bypass_watch(link);
	return link;
}

static void replace(struct worker_link *link, struct worker_link *previous)
{
	/* Its program has been taken off, unless the driver would not let go of it. */
	if (previous->publisher.maps && previous->publisher.link != link->publisher.link)
		lease_end(previous->publisher.link);
	link->info = previous->info;
	previous->info = NULL;
	free_link(previous);
}

/* Starts to answer in the place of `previous`, which may be NULL, and is freed. */
static void commit_link(struct worker_link *link, struct worker_link *previous,
			const struct worker_request *request, struct warnings *warnings)
{
	struct health health;

	link_facts_set(&link->facts, &request->facts);
	if (!link->new_entry)
		take_maps(link);
	if (previous)
		replace(link, previous);
	if (link->info)
		close(link->listener);
	else
		link->info = info_start(link->listener, worker.loop);
	link->listener = -1;
	publisher_flush(&link->publisher);
	info_set_link(link->info, link, request->reloaded);
	link->responder = responder_start(link, worker.loop);
	if (!model_refresh(&link->model))
		return;
	health_find(&health, link);
	*warnings = health.warnings;
	health_free(&health);
}

static void check_hook(struct worker_link *link)
{
	link->hook_checked_as_of = watcher_stack_changes(worker.host.watcher, link->model.link);
	publisher_set_evicted(&link->publisher, health_was_evicted(link));
}

static void take_facts(struct worker_link *link, const struct link_facts *facts)
{
	link_facts_set(&link->facts, facts);
	link->model.foreign_vlans = facts->foreign_vlans;
	if (facts->searched) {
		link->searching = false;
		link->model.foreign_vlans_as_of = link->stack_changes;
	}
	publisher_review(&link->publisher);
	check_hook(link);
}

static bool tell(const struct worker_link *link, enum worker_event_kind kind)
{
	const struct worker_event event = {.kind = kind, .link = link->model.link};

	return message_send(worker.events, &event, offsetof(struct worker_event, message), NULL, 0);
}

static void ask_for_vlans(struct worker_link *link)
{
	uint64_t changes = watcher_stack_changes(worker.host.watcher, link->model.link);

	if (!mode_is_xdp(link->facts->attachment.mode) || link->searching ||
	    changes == link->stack_changes || !tell(link, WORKER_STACK_CHANGED))
		return;
	link->stack_changes = changes;
	link->searching = true;
}

static void ask_for_program(struct worker_link *link)
{
	const struct attachment *attachment = &link->facts->attachment;
	bool headers_hidden = attachment->automatic && attachment->mode == MODE_NATIVE &&
			      link->publisher.link->split_headers;
	struct tables_usage usage = publisher_usage(&link->publisher);

	if ((headers_hidden ||
	     capacity_is_outgrown(&link->publisher.maps->capacity,
				  capacity_must_hold(&usage, attachment->mode))) &&
	    publisher_may_ask(&link->publisher))
		tell(link, headers_hidden ? WORKER_SPLIT_HEADERS : WORKER_MAPS_OUTGROWN);
}

/* Call this well within each lease, after the host state has caught up. */
static void tick_link(struct worker_link *link)
{
	publisher_tick(&link->publisher);
	if (!link->responder)
		return;
	/* A link that is to be hidden must be seen under its name, even if no query comes. */
	if (link->model.profile->settings.hide_count)
		model_refresh(&link->model);
	responder_count_drops(link->responder);
	bypass_check(link);
	if (link->publisher.maps && model_book(&link->model)) {
		ask_for_program(link);
		ask_for_vlans(link);
		/* The kernel announces a link whose XDP program has changed. */
		if (link->hook_checked_as_of !=
		    watcher_stack_changes(worker.host.watcher, link->model.link))
			check_hook(link);
	}
}

static void log_through_supervisor(int priority, const char *text)
{
	struct worker_event event = {.kind = WORKER_MESSAGE};

	(void)priority;
	string_set(&event.message, "%s", text);
	message_send(worker.events, &event, sizeof(event), NULL, 0);
}

static void on_host(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	(void)context;
	schedule_catch_up(&worker.schedule);
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
	host_state_check_hostname(&worker.host);
	/* After a stall, netlink is read before a lease is renewed. */
	on_host(fd, what, context);
	for (size_t i = 0; i < worker.link_count; i++)
		tick_link(worker.links[i]);
	if (worker.prepared)
		tick_link(worker.prepared);
	schedule_tick(&worker.schedule);
	timer_set(worker.tick, clock_ms() + TICK_MS);
}

static struct worker_link *find_link(int index)
{
	for (size_t i = 0; i < worker.link_count; i++)
		if (worker.links[i]->model.link == index)
			return worker.links[i];
	return NULL;
}

/* Takes the link, which may be NULL, off the list. */
static struct worker_link *unlist(struct worker_link *link)
{
	for (size_t i = 0; link && i < worker.link_count; i++)
		if (worker.links[i] == link)
			worker.links[i] = worker.links[--worker.link_count];
	return link;
}

static void abandon(void)
{
	free_link(worker.prepared);
	worker.prepared = NULL;
}

static int prepare(const struct worker_request *request, const int *received, struct error *error)
{
	int fds[LINK_FD_COUNT];
	bool complete = true;

	abandon();
	for (size_t i = 0; i < LINK_FD_COUNT; i++) {
		fds[i] = request->setup.has_fd[i] ? *received++ : -1;
		complete &= fds[i] >= 0 || !request->setup.has_fd[i];
	}
	if (!complete) {
		for (size_t i = 0; i < LINK_FD_COUNT; i++)
			close_if_open(fds[i]);
		return fail(error, "the worker has too many open files; raise 'ulimit -Hn'");
	}
	worker.prepared = prepare_link(request, fds, find_link(request->link), error);
	return worker.prepared ? 0 : -1;
}

static void handle_request(const struct worker_request *request, const int *fds)
{
	struct worker_link *link = find_link(request->link);
	struct worker_result result = {.done = true};

	switch (request->kind) {
	case WORKER_PREPARE:
		result.done = prepare(request, fds, &result.failure) == 0;
		result.warnings.outgrown = result.done &&
					   request->facts.attachment.mode == MODE_TC &&
					   !publisher_fits(&worker.prepared->publisher);
		break;
	case WORKER_COMMIT:
		commit_link(worker.prepared, unlist(link), request, &result.warnings);
		worker.links = grow(worker.links, worker.link_count, sizeof(struct worker_link *));
		worker.links[worker.link_count++] = worker.prepared;
		worker.prepared = NULL;
		break;
	case WORKER_RELEASE:
		free_link(unlist(link));
		break;
	case WORKER_ABANDON:
		abandon();
		return;
	case WORKER_FACTS:
		if (link)
			take_facts(link, &request->facts);
		return;
	case WORKER_HOSTNAME:
		host_state_take_hostname(&worker.host, &request->hostname);
		schedule_catch_up(&worker.schedule);
		return;
	}
	message_send(worker.requests, &result, sizeof(result), NULL, 0);
}

static void on_request(evutil_socket_t fd, short what, void *context)
{
	static struct worker_request request;
	int fds[LINK_FD_COUNT];

	if (message_receive(fd, &request, sizeof(request), fds, LINK_FD_COUNT) <= 0) {
		event_base_loopbreak(worker.loop);
		return;
	}
	on_host(fd, what, context);
	handle_request(&request, fds);
}

int worker_open(int requests, int events, const struct hostname *hostname, struct error *error)
{
	worker.requests = requests;
	worker.events = events;
	log_to_function(log_through_supervisor);
	worker.loop = loop_new(false, error);
	if (!worker.loop || host_state_open(&worker.host, hostname, error))
		return -1;
	schedule_open(&worker.schedule, &worker.host, worker.loop);
	/* Each of these opens a file or a socket at its first use, and never again. */
	route_probe_socket();
	clock_find_offset();
	libbpf_num_possible_cpus();
	json_object_seed(0);
	return 0;
}

void worker_run(void)
{
	log_throttle();
	worker.tick = evtimer_new(worker.loop, on_tick, NULL);
	loop_watch(worker.loop, watcher_fd(worker.host.watcher), on_host, NULL);
	loop_watch(worker.loop, worker.requests, on_request, NULL);
	on_tick(-1, 0, NULL);
	event_base_dispatch(worker.loop);
	while (worker.link_count)
		free_link(worker.links[--worker.link_count]);
}
