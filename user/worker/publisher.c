// SPDX-License-Identifier: MIT
#include "worker/publisher.h"

#include <stdlib.h>

#include "base/log.h"
#include "host/link.h"

enum {
	PAUSE_MS = 10,
	ANYCAST_LIFETIME_MS = 5000,
};

static const char vlan_pause[] =
	"a VLAN above it may have its tags hidden from XDP by receive offload";

/* A VLAN that has left may only have moved, so a pause lasts until the next search. */
static bool suspects_foreign_vlans(const struct publisher *publisher)
{
	const struct model *model = publisher->model;

	return model->foreign_vlans ||
	       (publisher->pause == vlan_pause &&
		model->foreign_vlans_as_of !=
			watcher_stack_changes(model->host->watcher, model->link));
}

static const char *pause_reason(const struct publisher *publisher)
{
	const struct node *node = &publisher->model->book.node;

	if (inventory_is_port(node->inventory, node->link))
		return "it has become a port of another interface";
	if (publisher->maps->state->split_headers)
		return "the driver keeps the headers of frames out of XDP's sight; use --mode tc";
	if (mode_is_xdp(publisher->mode) &&
	    link_may_hide_vlans(node->inventory, node->link, publisher->mode == MODE_NATIVE,
				suspects_foreign_vlans(publisher)))
		return vlan_pause;
	if (publisher->mode == MODE_NATIVE && link_loses_xdp_frames(node->inventory, node->link))
		return "the veth's peer would drop its replies; run 'ethtool -K PEER gro on', or use "
		       "--mode tc";
	return NULL;
}

/* One wait serves every link, since the kernel waits for all programs at once. */
static void wait_for_readers(const struct publisher *publisher)
{
	struct schedule *schedule = publisher->schedule;
	uint64_t start = clock_ms();
	struct error error;

	if (schedule->waits >= publisher->idle_after)
		return;
	if (maps_set_ring(publisher->maps, schedule->ring, &error)) {
		maps_end_lease(publisher->maps);
		log_error("%s", error.text);
		exit(EXIT_FAILURE);
	}
	schedule->waits++;
	schedule->waited_ms += clock_ms() - start;
}

/* Until the program is attached, nothing reads either half. */
static void write_tables(struct publisher *publisher, const struct rulebook *book, bool running)
{
	struct tables_input input = {book, false, publisher->anycast, publisher->anycast_count};

	/* With another MTU the driver may lay frames out anew. If not, the next one will tell. */
	if (publisher->mtu != book->node.link->mtu)
		publisher->maps->state->split_headers = false;
	publisher->mtu = book->node.link->mtu;
	publisher->pause = pause_reason(publisher);
	input.paused = publisher->pause != NULL;
	if (!running) {
		publisher->usage = tables_publish(publisher->maps, &input);
	} else if (!tables_are_current(publisher->maps, &input, &publisher->usage)) {
		wait_for_readers(publisher);
		publisher->usage = tables_publish(publisher->maps, &input);
		publisher->idle_after = publisher->schedule->waits + 1;
	}
	maps_renew_lease(publisher->maps);
}

static bool is_behind(const struct publisher *publisher)
{
	return publisher->maps && publisher->as_of != publisher->model->host->changes;
}

static void publish(struct publisher *publisher, bool running)
{
	const struct rulebook *book = model_book(publisher->model);

	publisher->as_of = publisher->model->host->changes;
	if (book)
		write_tables(publisher, book, running);
	else
		maps_end_lease(publisher->maps);
}

void publisher_flush(struct publisher *publisher)
{
	if (is_behind(publisher))
		publish(publisher, true);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct schedule *schedule = context;
	uint64_t start = clock_ms() - schedule->waited_ms;
	struct publisher *publisher;

	(void)fd;
	(void)what;
	LIST_FOREACH (publisher, &schedule->publishers, others)
		publisher_flush(publisher);
	/* However fast the host changes, writing tables takes less than half of a processor. */
	schedule->next_run_ms = clock_ms() + PAUSE_MS + (clock_ms() - schedule->waited_ms - start);
}

static void wake(struct schedule *schedule)
{
	if (!LIST_EMPTY(&schedule->publishers) && !evtimer_pending(schedule->timer, NULL))
		timer_set(schedule->timer, schedule->next_run_ms);
}

void schedule_open(struct schedule *schedule, struct host_state *host, struct event_base *loop)
{
	*schedule = (struct schedule){
		.host = host, .ring = -1, .timer = evtimer_new(loop, on_timer, schedule)};
}

void schedule_catch_up(struct schedule *schedule)
{
	host_state_update(schedule->host);
	if (schedule->as_of != schedule->host->changes)
		wake(schedule);
	schedule->as_of = schedule->host->changes;
}

void publisher_open(struct publisher *publisher, struct schedule *schedule, struct model *model,
		    struct maps *maps, enum mode mode, bool running)
{
	*publisher = (struct publisher){
		.model = model,
		.maps = maps,
		.mode = mode,
		.schedule = schedule,
		.idle_after = running ? schedule->waits + 1 : 0,
	};
	LIST_INSERT_HEAD(&schedule->publishers, publisher, others);
	publish(publisher, running);
}

void publisher_close(struct publisher *publisher)
{
	if (publisher->maps)
		LIST_REMOVE(publisher, others);
	*publisher = (struct publisher){0};
}

/* Something has changed that the state of the host does not hold. */
static void mark_due(struct publisher *publisher)
{
	publisher->as_of = 0;
	wake(publisher->schedule);
}

void publisher_review(struct publisher *publisher)
{
	if (publisher->maps && model_book(publisher->model) &&
	    pause_reason(publisher) != publisher->pause)
		mark_due(publisher);
}

void publisher_tick(struct publisher *publisher)
{
	const struct rulebook *book = publisher->maps ? model_book(publisher->model) : NULL;

	if (!book)
		return;
	if (publisher->anycast_count && clock_ms() >= publisher->anycast_expires_ms) {
		publisher->anycast_count = 0;
		mark_due(publisher);
	}
	publisher_review(publisher);
	/* Tables that are behind get their lease when they have caught up. */
	if (!is_behind(publisher))
		maps_renew_lease(publisher->maps);
}

void publisher_note_anycast(struct publisher *publisher, const struct address *address)
{
	if (!publisher->maps || publisher->anycast_count == ANYCAST_MAX)
		return;
	for (size_t i = 0; i < publisher->anycast_count; i++)
		if (address_equal(&publisher->anycast[i], address))
			return;
	if (!publisher->anycast_count)
		publisher->anycast_expires_ms = clock_ms() + ANYCAST_LIFETIME_MS;
	publisher->anycast[publisher->anycast_count++] = *address;
	mark_due(publisher);
}
