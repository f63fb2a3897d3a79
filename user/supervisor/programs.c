// SPDX-License-Identifier: MIT
#include "supervisor/programs.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fastpath/capacity.h"
#include "fastpath/tc_hook.h"

enum {
	SPARE_ENTRIES = 3,
	/* So many XDP links always have room for the whole host. */
	XDP_LINKS_WITH_ROOM = 4,
};

/* Whether `other` belongs in one program with the link of the request. */
static bool is_fellow(const struct program_request *request, const struct served_link *other)
{
	return request->mode == MODE_TC && other != request->served && other->program &&
	       other->facts->attachment.mode == MODE_TC && other->worker == request->worker;
}

static struct program_options options_for(const struct program_request *request)
{
	struct program_options options = {.icmp4 = request->profile->settings.policy.icmp4,
					  .bare_links = !request->served->link.ethernet};
	const struct served_link *other;

	LIST_FOREACH (other, &request->served->common->served, others) {
		if (is_fellow(request, other)) {
			options.icmp4 |= other->profile->settings.policy.icmp4;
			options.bare_links |= !other->link.ethernet;
		}
	}
	return options;
}

struct program *programs_find_shared(const struct program_request *request, bool lean)
{
	struct program *program = request->worker->program;
	struct program_options wanted = options_for(request);

	if (!program || wanted.bare_links > program->options.bare_links ||
	    (wanted.icmp4 != program->options.icmp4 && (wanted.icmp4 || lean)))
		return NULL;
	return program == request->served->program || program->link_count < program->capacity.links
		       ? program
		       : NULL;
}

/* The links that a program is measured for. */
struct sample {
	const struct inventory *host;
	const struct hostname *hostname;
	const struct hidden_links *hidden;
	struct rulebook *books;
	bool *passed; /* by the host's links */
	struct tables_input *inputs;
	size_t count;
};

/* With no profile, the link is only passed over. */
static void add_link(struct sample *sample, int index, const struct profile *profile, bool hides)
{
	const struct link *link = inventory_link(sample->host, index);
	struct node node = {sample->host, link,
			    .policy = profile ? &profile->settings.policy : NULL};
	struct rulebook *book = &sample->books[sample->count];

	if (!link || sample->passed[link - sample->host->links])
		return;
	sample->passed[link - sample->host->links] = true;
	if (!profile)
		return;
	node.hidden =
		hides ? hidden_links_find(sample->hidden, sample->host, &profile->settings) : NULL;
	node.names = settings_names(&profile->settings, sample->hostname, &node.name_count);
	rulebook_init(book, &node);
	sample->inputs[sample->count++] = (struct tables_input){book, .profile = profile->id};
}

/* Links that are not served stand in for those about to be, the ones with addresses first. */
static void add_awaited(struct sample *sample, const struct program_request *request, size_t served)
{
	const struct inventory *host = sample->host;
	size_t awaited = request->served->common->link_count;
	size_t end = sample->count + (awaited > served ? awaited - served : 0), addresses;

	for (int any = 0; any < 2; any++) {
		for (size_t i = 0; i < host->link_count && sample->count < end; i++) {
			const struct link *link = &host->links[i];

			inventory_addresses(host, link, &addresses);
			if (any || (addresses && !link->loopback))
				add_link(sample, link->index, request->profile, true);
		}
	}
}

/* For an XDP program it hides nothing, since a reload could end that. */
static int measure(const struct program_request *request, bool ahead, struct tables_usage *usage,
		   struct error *error)
{
	struct common *common = request->served->common;
	const struct inventory *host =
		common_host(common, request->served->link.index, !ahead, error);
	bool shared = request->mode == MODE_TC;
	const struct served_link *other;
	struct sample sample;
	size_t served = 0;

	if (!host)
		return -1;
	sample = (struct sample){host,
				 &common->hostname,
				 &common->hidden,
				 allocate(host->link_count, sizeof(*sample.books)),
				 allocate(host->link_count, sizeof(*sample.passed)),
				 .inputs = allocate(host->link_count, sizeof(*sample.inputs))};
	add_link(&sample, request->served->link.index, request->profile, shared);
	LIST_FOREACH (other, &common->served, others) {
		add_link(&sample, other->link.index,
			 is_fellow(request, other) ? other->profile : NULL, true);
		served++;
	}
	if (shared && ahead)
		add_awaited(&sample, request, served);
	*usage = tables_measure(sample.inputs, sample.count, !shared && !ahead);
	if (shared)
		usage->for_host.links = (uint32_t)(sample.count + sample.count / 4 + SPARE_ENTRIES);
	for (size_t i = 0; i < sample.count; i++) {
		free((bool *)sample.books[i].node.hidden);
		rulebook_free(&sample.books[i]);
	}
	free(sample.books);
	free(sample.passed);
	free(sample.inputs);
	return 0;
}

/* Room for the whole host in each XDP program would grow with the square of the links. */
static bool gets_whole_host(const struct program_request *request)
{
	struct table_sizes total = {0};
	const struct served_link *other;

	LIST_FOREACH (other, &request->served->common->served, others) {
		if (other != request->served && other->program &&
		    mode_is_xdp(other->facts->attachment.mode)) {
			total.links++;
			total.slots += other->program->capacity.slots;
			total.answers += other->program->capacity.answers;
		}
	}
	return request->mode == MODE_TC || total.links < XDP_LINKS_WITH_ROOM ||
	       !capacity_is_largest(&total);
}

struct program *programs_load(const struct program_request *request, struct error *error)
{
	struct program_options options = options_for(request);
	struct table_sizes capacity;
	struct tables_usage usage;

	if (request->mode == MODE_TC && tc_hook_has_tcx(request->served->link.index))
		options.namespace_cookie = run_cookie(IGNORE_ERROR);
	if (measure(request, true, &usage, error))
		return NULL;
	capacity = capacity_plan(gets_whole_host(request) ? &usage.for_host : &usage.for_links);
	return program_load(request->mode, &capacity, &options, error);
}

bool programs_need_room(const struct program_request *request, const struct program *program)
{
	struct tables_usage usage;

	if (measure(request, false, &usage, IGNORE_ERROR))
		return false;
	/* With less to spare, nearly each link's reload would have all tables rewritten. */
	if (request->mode == MODE_TC)
		usage.for_host = capacity_with_margin(&usage.for_host);
	return capacity_is_outgrown(&program->capacity, capacity_must_hold(&usage, request->mode));
}

void programs_gather(const struct served_link *served)
{
	const struct program_request request = {served, served->profile, served->worker,
						served->facts->attachment.mode};
	struct served_link *other;

	if (request.mode != MODE_TC || served->worker->program == served->program)
		return;
	served->worker->program = served->program;
	LIST_FOREACH (other, &served->common->served, others)
		other->tasks[TASK_GROW] |= is_fellow(&request, other);
}
