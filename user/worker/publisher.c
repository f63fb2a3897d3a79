// SPDX-License-Identifier: MIT
#include "worker/publisher.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/loop.h"
#include "host/link.h"

enum {
	REST_MS = 10,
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
		model->foreign_vlans_as_of != watcher_stack_changes(model->watcher, model->link));
}

static const char *pause_reason(const struct publisher *publisher)
{
	const struct node *node = &publisher->model->book.node;
	struct error unused;

	if (node->link->master && link_check_not_port(node->link, &unused))
		return "it has become a port of another interface";
	if (publisher->program->state->split_headers)
		return "the driver keeps the headers of frames out of XDP's sight; use --mode tc";
	if (mode_is_xdp(publisher->mode) &&
	    link_may_hide_vlans(node->inventory, node->link, publisher->mode == MODE_NATIVE,
				suspects_foreign_vlans(publisher)))
		return vlan_pause;
	return NULL;
}

static void write_tables(struct publisher *publisher, const struct rulebook *book)
{
	struct tables_input input = {book, false, publisher->anycast, publisher->anycast_count};

	/* With another MTU the driver may lay frames out anew. If not, the next one will tell. */
	if (publisher->mtu != book->node.link->mtu)
		publisher->program->state->split_headers = false;
	publisher->mtu = book->node.link->mtu;
	publisher->pause = pause_reason(publisher);
	input.paused = publisher->pause != NULL;
	publisher->usage = tables_publish(publisher->program, &input);
	program_renew_lease(publisher->program);
}

void publisher_flush(struct publisher *publisher)
{
	uint64_t start = clock_ms();
	const struct rulebook *book;
	struct error error;
	uint64_t effort;

	if (!publisher->behind)
		return;
	publisher->behind = false;
	book = model_book(publisher->model);
	if (!book) {
		program_end_lease(publisher->program);
		return;
	}
	write_tables(publisher, book);
	effort = clock_ms() - start;
	if (program_wait_for_readers(publisher->program, &error)) {
		program_end_lease(publisher->program);
		log_error("%s", error.text);
		exit(EXIT_FAILURE);
	}
	/* However fast the host changes, writing tables takes less than half of a processor. */
	publisher->rest_until_ms = clock_ms() + REST_MS + effort;
}

static void on_timer(evutil_socket_t fd, short what, void *publisher)
{
	(void)fd;
	(void)what;
	publisher_flush(publisher);
}

void publisher_open(struct publisher *publisher, struct model *model, struct program *program,
		    enum mode mode, struct event_base *events)
{
	*publisher = (struct publisher){
		.model = model,
		.program = program,
		.mode = mode,
		.timer = evtimer_new(events, on_timer, publisher),
	};
	write_tables(publisher, model_book(model));
}

void publisher_close(struct publisher *publisher)
{
	event_free(publisher->timer);
	*publisher = (struct publisher){0};
}

void publisher_schedule(struct publisher *publisher)
{
	if (!publisher->program || publisher->behind)
		return;
	publisher->behind = true;
	timer_set(publisher->timer, publisher->rest_until_ms);
}

void publisher_review(struct publisher *publisher)
{
	if (publisher->program && model_book(publisher->model) &&
	    pause_reason(publisher) != publisher->pause)
		publisher_schedule(publisher);
}

void publisher_tick(struct publisher *publisher)
{
	const struct rulebook *book = publisher->program ? model_book(publisher->model) : NULL;

	if (!book)
		return;
	if (publisher->anycast_count && clock_ms() >= publisher->anycast_expires_ms) {
		publisher->anycast_count = 0;
		publisher_schedule(publisher);
	}
	publisher_review(publisher);
	/* Tables that are behind get their lease when they have caught up. */
	if (!publisher->behind)
		program_renew_lease(publisher->program);
}

void publisher_note_anycast(struct publisher *publisher, const struct address *address)
{
	if (!publisher->program || publisher->anycast_count == ANYCAST_MAX)
		return;
	for (size_t i = 0; i < publisher->anycast_count; i++)
		if (address_equal(&publisher->anycast[i], address))
			return;
	if (!publisher->anycast_count)
		publisher->anycast_expires_ms = clock_ms() + ANYCAST_LIFETIME_MS;
	publisher->anycast[publisher->anycast_count++] = *address;
	publisher_schedule(publisher);
}
