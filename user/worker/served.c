// SPDX-License-Identifier: MIT
#include "worker/served.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/memory.h"
#include "fastpath/capacity.h"
#include "ipc/message.h"

enum {
	ASK_AGAIN_MS = 10000,
};

/* For a link with no program. */
struct private_limiter {
	struct ni_rates rates;
	struct ni_totals totals;
	struct ni_source_set sources[];
};

struct served {
	struct workplace *place;
	struct model model;
	struct link_facts facts;
	struct state *state;
	struct raw_sockets sockets;
	int listener; /* until `info` has it */
	struct maps *maps;
	bool new_program;
	struct limiter limiter;
	void *private_limiter;
	uint64_t started_ms;

	struct publisher publisher;
	struct bypass bypass;
	struct info *info;
	struct responder *responder;

	uint64_t next_ask_ms;
	uint64_t stack_changes; /* as of the last search for foreign VLANs */
	bool searching;         /* the supervisor has yet to answer */
};

int served_link(const struct served *served)
{
	return served->model.link;
}

static void close_if_open(int fd)
{
	if (fd >= 0)
		close(fd);
}

void served_free(struct served *served)
{
	if (!served)
		return;
	responder_stop(served->responder);
	info_stop(served->info);
	publisher_close(&served->publisher);
	model_close(&served->model);
	maps_close(served->maps);
	free(served->private_limiter);
	if (served->state != MAP_FAILED)
		munmap(served->state, sizeof(*served->state));
	close_if_open(served->sockets.ipv6);
	close_if_open(served->sockets.ipv4);
	close_if_open(served->listener);
	free(served);
}

static void make_private_limiter(struct served *served, uint32_t source_sets)
{
	const size_t alignment = _Alignof(struct private_limiter);
	char *memory = allocate(1, alignment + sizeof(struct private_limiter) +
					   source_sets * sizeof(struct ni_source_set));
	struct private_limiter *own = (void *)(memory + alignment - (uintptr_t)memory % alignment);

	served->private_limiter = memory;
	served->limiter = (struct limiter){&own->rates, &own->totals, own->sources, source_sets};
}

static int open_maps(struct served *served, const struct table_sizes *capacity, const int *fds,
		     struct error *error)
{
	struct schedule *schedule = &served->place->schedule;

	if (fds[LINK_FD_RING] < 0) {
		make_private_limiter(served, capacity->source_sets);
		return 0;
	}
	if (schedule->ring < 0)
		schedule->ring = fds[LINK_FD_RING];
	else
		close(fds[LINK_FD_RING]);
	served->maps = maps_open(&fds[LINK_FD_MAPS], capacity, error);
	if (!served->maps)
		return -1;
	served->limiter = limiter_in(served->maps);
	return 0;
}

/* From here on the limiter and the maps are this link's to write. */
static void take_maps(struct served *served)
{
	const struct settings *settings = &served->model.profile->settings;
	enum mode mode = served->facts.attachment.mode;

	limiter_set_rates(&served->limiter, settings->rate_limit, settings->source_rate_limit);
	if (!served->maps)
		return;
	/* A worker that was killed may have left it set, and its own ring in place. */
	served->maps->state->watched = 0;
	publisher_open(&served->publisher, &served->place->schedule, &served->model, served->maps,
		       mode, !served->new_program);
}

struct served *served_prepare(struct workplace *place, const struct order *order,
			      int fds[LINK_FD_COUNT], const struct served *present,
			      struct error *error)
{
	const struct preparation *preparation = &order->preparation;
	struct served *served = allocate(1, sizeof(*served));
	int result;

	*served = (struct served){
		.place = place,
		.facts = order->facts,
		.state = mmap(NULL, sizeof(struct state), PROT_READ | PROT_WRITE, MAP_SHARED,
			      fds[LINK_FD_STATE], 0),
		.sockets = {fds[LINK_FD_IPV6], fds[LINK_FD_IPV4]},
		.listener = fds[LINK_FD_INFO],
		.new_program = preparation->new_program,
		.started_ms = preparation->started_ms,
	};
	result = served->state == MAP_FAILED ? fail_errno(error, "cannot map the state file") : 0;
	result |= open_maps(served, &preparation->capacity, fds, error);
	model_open(&served->model, &place->view,
		   profile_copy_get(preparation, fds[LINK_FD_PROXY], error), order->link);
	served->model.foreign_vlans = order->facts.foreign_vlans;
	close(fds[LINK_FD_STATE]);
	close_if_open(fds[LINK_FD_PROXY]);
	if (!result && served->model.profile && !model_refresh(&served->model))
		result = fail(error, "the interface has gone");
	if (result || !served->model.profile) {
		served_free(served);
		return NULL;
	}
	if (served->new_program)
		take_maps(served);
	if (served->new_program && present)
		info_arm(present->info, served->maps, place->schedule.ring);
	if (order->facts.attachment.mode == MODE_TC)
		bypass_watch(&served->bypass, served->maps->counters);
	return served;
}

static struct link_state describe(const struct served *served)
{
	return (struct link_state){&served->model,  &served->publisher, &served->facts,
				   &served->bypass, served->state,      served->started_ms};
}

static json_t *on_status(void *context)
{
	struct served *served = context;
	struct link_state description = describe(served);

	schedule_catch_up(&served->place->schedule);
	publisher_review(&served->publisher);
	publisher_flush(&served->publisher);
	bypass_check(&served->bypass);
	return model_refresh(&served->model) ? status_to_json(&description) : NULL;
}

static void relieve(struct served *served, struct served *previous)
{
	/* Its program has been taken off, unless the driver would not let go of it. */
	if (previous->maps && (served->new_program || !served->maps))
		maps_end_lease(previous->maps);
	served->info = previous->info;
	previous->info = NULL;
	served_free(previous);
}

void served_commit(struct served *served, struct served *previous, const struct order *order,
		   struct warnings *warnings)
{
	struct workplace *place = served->place;
	struct link_state description = describe(served);
	struct health health;

	served->facts = order->facts;
	if (previous)
		relieve(served, previous);
	if (served->info)
		close(served->listener);
	else
		served->info = info_start(order->link, served->listener, place->loop);
	served->listener = -1;
	if (!served->new_program)
		take_maps(served);
	publisher_flush(&served->publisher);
	info_set_source(
		served->info,
		&(struct info_source){served->maps, place->schedule.ring, on_status, served},
		order->reloaded);
	served->responder = responder_start(
		&(struct responder_setup){&served->model, &place->schedule, &served->publisher,
					  served->info, served->state, served->sockets,
					  served->limiter, &served->bypass},
		place->loop);
	if (!model_refresh(&served->model))
		return;
	health_find(&health, &description);
	*warnings = health.warnings;
	health_free(&health);
}

void served_take_facts(struct served *served, const struct link_facts *facts)
{
	served->facts = *facts;
	served->model.foreign_vlans = facts->foreign_vlans;
	if (facts->searched) {
		served->searching = false;
		served->model.foreign_vlans_as_of = served->stack_changes;
	}
	publisher_review(&served->publisher);
}

static bool tell(const struct served *served, enum news_kind kind)
{
	const struct news news = {.kind = kind, .link = served->model.link};

	return message_send(served->place->news, &news, offsetof(struct news, message), NULL, 0);
}

static void ask_for_vlans(struct served *served)
{
	uint64_t changes = watcher_stack_changes(served->place->view.watcher, served->model.link);

	if (!mode_is_xdp(served->facts.attachment.mode) || served->searching ||
	    changes == served->stack_changes || !tell(served, NEWS_STACK_CHANGED))
		return;
	served->stack_changes = changes;
	served->searching = true;
}

static void ask_for_program(struct served *served)
{
	const struct attachment *attachment = &served->facts.attachment;
	bool blinded = attachment->automatic && attachment->mode == MODE_NATIVE &&
		       served->maps->state->split_headers;

	if (clock_ms() >= served->next_ask_ms &&
	    (blinded || capacity_is_outgrown(&served->maps->capacity, &served->publisher.usage)) &&
	    tell(served, blinded ? NEWS_SPLIT_HEADERS : NEWS_MAPS_OUTGROWN))
		served->next_ask_ms = clock_ms() + ASK_AGAIN_MS;
}

void served_tick(struct served *served)
{
	publisher_tick(&served->publisher);
	if (!served->responder)
		return;
	/* A link that is to be hidden must be seen under its name, even if no query comes. */
	if (served->model.profile->settings.hide_count)
		model_refresh(&served->model);
	responder_count_drops(served->responder);
	bypass_check(&served->bypass);
	if (served->maps && model_book(&served->model)) {
		ask_for_program(served);
		ask_for_vlans(served);
	}
}
