// SPDX-License-Identifier: MIT
#include "worker/publisher.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "fastpath/capacity.h"
#include "fastpath/drivers.h"
#include "fastpath/view.h"
#include "host/link.h"

enum {
	PAUSE_MS = 10,
	ANYCAST_LIFETIME_MS = 5000,
	VIEW_PAUSE_MS = 400,
	ASK_AGAIN_MS = 10000,
};

/* A program's maps. Each `idle_after` is the number of waits after which nothing reads there. */
struct worker_program {
	struct schedule *schedule;
	uint32_t counters_map;
	struct maps *maps;
	struct tables *tables;
	size_t users;
	LIST_HEAD(, publisher) publishers; /* started; of equal ones the oldest get room first */
	LIST_ENTRY(worker_program) others;

	uint64_t as_of; /* the host's changes, as of the last tables; 0 if they are due anyway */
	uint64_t idle_after;       /* for the idle half, and all idle hosts */
	uint64_t *host_idle_after; /* for each entry's idle host */
	bool views_due;
	uint64_t next_views_ms;
	uint64_t next_ask_ms;
};

static const char vlan_pause[] =
	"a VLAN above it may have its tags hidden from XDP by receive offload";
static const char unknown_vlan_pause[] =
	"receive offload hides VLAN tags from XDP, and " FOREIGN_VLANS_UNKNOWN_CAUSE
	"; use --mode tc";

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
	if (link_lacks_fast_path(node->link))
		return link_lacks_fast_path(node->link);
	if (publisher->link->split_headers)
		return "the driver keeps the headers of frames out of XDP's sight; use --mode tc";
	if (mode_is_xdp(publisher->mode) &&
	    link_may_hide_vlans(node->inventory, node->link, publisher->mode == MODE_NATIVE,
				suspects_foreign_vlans(publisher)))
		return publisher->model->foreign_vlans == FOREIGN_VLANS_UNKNOWN &&
				       !link_has_vlans(node->inventory, node->link)
			       ? unknown_vlan_pause
			       : vlan_pause;
	if (publisher->mode == MODE_NATIVE && link_loses_xdp_frames(node->inventory, node->link))
		return "the veth's peer would drop its replies; run 'ethtool -K PEER gro on', or use "
		       "--mode tc";
	if (publisher->mode == MODE_NATIVE && publisher->model->automatic &&
	    driver_find_lossy_port(node->inventory, node->link))
		return "a port of the bond may drop its replies; use --mode tc";
	return NULL;
}

/* One wait serves every link, since the kernel waits for all programs at once. */
static void wait_for_readers(const struct worker_program *program, uint64_t idle_after)
{
	struct schedule *schedule = program->schedule;
	uint64_t start = clock_ms();
	struct publisher *publisher;
	struct error error;

	if (schedule->waits >= idle_after)
		return;
	if (maps_set_ring(program->maps, schedule->ring, &error)) {
		LIST_FOREACH (publisher, &program->publishers, others)
			lease_end(publisher->link);
		log_error("%s", error.text);
		exit(EXIT_FAILURE);
	}
	schedule->waits++;
	schedule->waited_ms += clock_ms() - start;
}

/* The host that was live for the entry is not any more, but a run may still be reading it. */
static void retire_host(struct worker_program *program, uint32_t entry)
{
	program->idle_after = program->host_idle_after[entry] = program->schedule->waits + 1;
}

static struct tables_input input_for(struct publisher *publisher)
{
	const struct model *model = publisher->model;

	publisher->pause = pause_reason(publisher);
	return (struct tables_input){&model->book,       model->profile->id,
				     publisher->entry,   publisher->pause != NULL,
				     publisher->anycast, publisher->anycast_count};
}

/* The link's new tables are live. */
static void go_live(const struct publisher *publisher)
{
	if (publisher->link->ifindex)
		retire_host(publisher->program, publisher->entry);
	lease_renew(publisher->link);
	__atomic_store_n(&publisher->link->ifindex, (uint32_t)publisher->model->link,
			 __ATOMIC_RELEASE);
}

/* The other links' next tables will take the place of this one's. */
static void vacate(const struct publisher *publisher)
{
	publisher->link->ifindex = 0;
	lease_end(publisher->link);
	retire_host(publisher->program, publisher->entry);
}

static void write_view(const struct publisher *publisher)
{
	struct error error;

	if (!model_book(publisher->model))
		view_remove(publisher->maps, publisher->model->link);
	else if (view_write(publisher->maps,
			    &(struct view_input){&publisher->model->book, publisher->entry,
						 publisher->program->counters_map, publisher->mode,
						 publisher->pause, publisher->evicted},
			    &error))
		log_warning("%s", error.text);
}

static bool is_behind(const struct worker_program *program)
{
	return program->as_of != program->schedule->host->changes;
}

/* Each costs a system call, so a run of changes is shown only a few times a second. */
static void write_views(struct worker_program *program)
{
	struct publisher *publisher;

	if (!program->views_due || is_behind(program))
		return;
	LIST_FOREACH (publisher, &program->publishers, others)
		write_view(publisher);
	program->views_due = false;
	program->next_views_ms = clock_ms() + VIEW_PAUSE_MS;
}

static size_t address_count(const struct tables_input *input)
{
	size_t count;

	inventory_addresses(input->book->node.inventory, input->book->node.link, &count);
	return count;
}

static int compare_sizes(const void *a, const void *b)
{
	return (address_count(a) > address_count(b)) - (address_count(a) < address_count(b));
}

static void publish(struct worker_program *program)
{
	struct tables_input *inputs = allocate(program->users, sizeof(*inputs));
	struct publisher *publisher;
	size_t count = 0;

	program->as_of = program->schedule->host->changes;
	LIST_FOREACH (publisher, &program->publishers, others) {
		const struct rulebook *book = model_book(publisher->model);

		if (book) {
			/* With another MTU the driver may lay frames out anew. If not, the next one
			 * will tell. */
			if (publisher->mtu != book->node.link->mtu)
				publisher->link->split_headers = false;
			publisher->mtu = book->node.link->mtu;
			inputs[count++] = input_for(publisher);
		} else if (publisher->mode == MODE_TC && !model_refresh(publisher->model)) {
			vacate(publisher);
		} else {
			lease_end(publisher->link);
		}
	}
	if (!program->schedule->host->stale && (count || program->maps->capacity.links > 1)) {
		wait_for_readers(program, program->idle_after);
		/* Smallest first, so that a link that outgrows the maps takes no other's room. */
		qsort(inputs, count, sizeof(*inputs), compare_sizes);
		tables_publish(program->tables, inputs, count);
		LIST_FOREACH (publisher, &program->publishers, others)
			if (model_book(publisher->model))
				go_live(publisher);
	}
	free(inputs);
	program->views_due = true;
	if (clock_ms() >= program->next_views_ms)
		write_views(program);
}

void publisher_flush(struct publisher *publisher)
{
	if (publisher->started && is_behind(publisher->program))
		publish(publisher->program);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct schedule *schedule = context;
	uint64_t start = clock_ms() - schedule->waited_ms;
	struct worker_program *program;

	(void)fd;
	(void)what;
	LIST_FOREACH (program, &schedule->programs, others)
		if (!LIST_EMPTY(&program->publishers) && is_behind(program))
			publish(program);
	/* However fast the host changes, writing tables takes less than half of a processor. */
	schedule->next_run_ms = clock_ms() + PAUSE_MS + (clock_ms() - schedule->waited_ms - start);
}

static void wake(struct schedule *schedule)
{
	if (!LIST_EMPTY(&schedule->programs) && !evtimer_pending(schedule->timer, NULL))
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

void schedule_tick(const struct schedule *schedule)
{
	struct worker_program *program;

	LIST_FOREACH (program, &schedule->programs, others)
		write_views(program);
}

static struct worker_program *get_program(struct schedule *schedule, const struct link_setup *setup,
					  const int fds[SHARED_COUNT], struct error *error)
{
	struct worker_program *program = LIST_FIRST(&schedule->programs);
	struct maps *maps;

	while (program && program->counters_map != setup->counters_map)
		program = LIST_NEXT(program, others);
	for (size_t i = 0; program && i < SHARED_COUNT; i++)
		close(fds[i]);
	if (program || !(maps = maps_open(fds, &setup->capacity, error)))
		return program;
	program = allocate(1, sizeof(*program));
	*program = (struct worker_program){
		.schedule = schedule,
		.counters_map = setup->counters_map,
		.maps = maps,
		.host_idle_after = allocate(setup->capacity.links, sizeof(uint64_t)),
	};
	LIST_INSERT_HEAD(&schedule->programs, program, others);
	return program;
}

int publisher_open(struct publisher *publisher, struct schedule *schedule, struct model *model,
		   const struct worker_request *request, const int fds[SHARED_COUNT],
		   struct error *error)
{
	const struct link_setup *setup = &request->setup;
	struct worker_program *program = get_program(schedule, setup, fds, error);

	if (!program)
		return -1;
	program->users++;
	*publisher = (struct publisher){
		.model = model,
		.maps = program->maps,
		.link = &program->maps->links[setup->entry],
		.entry = setup->entry,
		.mode = request->facts.attachment.mode,
		.program = program,
	};
	if (setup->new_entry) {
		wait_for_readers(program, program->host_idle_after[setup->entry]);
		*publisher->link = (struct ni_link){.entry = setup->entry};
	}
	return 0;
}

static void stop(struct publisher *publisher)
{
	LIST_REMOVE(publisher, others);
	publisher->started = false;
}

/* It leaves the other links' tables alone, and waits only if this entry changed a moment ago. */
static bool append(struct publisher *publisher, bool use)
{
	struct worker_program *program = publisher->program;
	struct tables_input input;

	if (is_behind(program) || !model_book(publisher->model))
		return false;
	if (use)
		wait_for_readers(program, program->host_idle_after[publisher->entry]);
	input = input_for(publisher);
	return tables_append(program->tables, &input, use);
}

void publisher_start(struct publisher *publisher)
{
	struct worker_program *program = publisher->program;
	struct publisher *other = LIST_FIRST(&program->publishers);

	while (other && other->entry != publisher->entry)
		other = LIST_NEXT(other, others);
	if (other)
		stop(other);
	if (!program->tables) {
		/* Until now another worker may have been writing the maps. */
		if (publisher->link->ifindex)
			retire_host(program, publisher->entry);
		/* One that was killed may have left it set, and its own ring in place. */
		publisher->link->watched = false;
		program->tables = tables_new(program->maps);
	}
	LIST_INSERT_TAIL(&program->publishers, publisher, others);
	publisher->started = true;
	if (append(publisher, true))
		go_live(publisher);
	else
		publish(program);
	write_view(publisher);
}

void publisher_close(struct publisher *publisher)
{
	struct worker_program *program = publisher->program;

	if (publisher->started) {
		stop(publisher);
		view_remove(publisher->maps, publisher->model->link);
		if (publisher->mode == MODE_TC)
			vacate(publisher);
	}
	*publisher = (struct publisher){0};
	if (!program || --program->users)
		return;
	LIST_REMOVE(program, others);
	tables_free(program->tables);
	maps_close(program->maps);
	free(program->host_idle_after);
	free(program);
}

struct tables_usage publisher_usage(const struct publisher *publisher)
{
	return tables_usage(publisher->program->tables);
}

struct tables_coverage publisher_coverage(const struct publisher *publisher)
{
	return publisher->started ? tables_coverage(publisher->program->tables, publisher->entry)
				  : (struct tables_coverage){0};
}

bool publisher_fits(struct publisher *publisher)
{
	struct tables_usage usage;

	if (!publisher->started) {
		if (is_behind(publisher->program))
			publish(publisher->program);
		append(publisher, false);
	}
	usage = publisher_usage(publisher);
	return !capacity_is_outgrown(&publisher->maps->capacity, &usage.for_host);
}

void publisher_set_evicted(struct publisher *publisher, bool evicted)
{
	if (!publisher->started || publisher->evicted == evicted)
		return;
	publisher->evicted = evicted;
	if (!is_behind(publisher->program))
		write_view(publisher);
}

bool publisher_may_ask(const struct publisher *publisher)
{
	if (clock_ms() < publisher->program->next_ask_ms)
		return false;
	publisher->program->next_ask_ms = clock_ms() + ASK_AGAIN_MS;
	return true;
}

/* Something has changed that the state of the host does not hold. */
static void mark_due(struct publisher *publisher)
{
	publisher->program->as_of = 0;
	wake(publisher->program->schedule);
}

void publisher_review(struct publisher *publisher)
{
	if (publisher->started && model_book(publisher->model) &&
	    pause_reason(publisher) != publisher->pause)
		mark_due(publisher);
}

void publisher_tick(struct publisher *publisher)
{
	const struct rulebook *book = publisher->started ? model_book(publisher->model) : NULL;

	if (!book)
		return;
	if (publisher->anycast_count && clock_ms() >= publisher->anycast_expires_ms) {
		publisher->anycast_count = 0;
		mark_due(publisher);
	}
	publisher_review(publisher);
	/* Tables that are behind get their lease when they have caught up. */
	if (!is_behind(publisher->program))
		lease_renew(publisher->link);
}

void publisher_note_anycast(struct publisher *publisher, const struct address *address)
{
	if (!publisher->started || publisher->anycast_count == ANYCAST_MAX)
		return;
	for (size_t i = 0; i < publisher->anycast_count; i++)
		if (address_equal(&publisher->anycast[i], address))
			return;
	if (!publisher->anycast_count)
		publisher->anycast_expires_ms = clock_ms() + ANYCAST_LIFETIME_MS;
	publisher->anycast[publisher->anycast_count++] = *address;
	mark_due(publisher);
}
