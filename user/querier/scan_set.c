// SPDX-License-Identifier: MIT
#include "querier/scan_set.h"

#include <stdlib.h>

#include "base/memory.h"
#include "host/watcher.h"

static uint64_t step(void *context, uint64_t now_ns)
{
	struct scan_set *set = context;
	uint64_t next_ns = NEVER_NS;

	set->shared.peer_count = 0;
	for (size_t i = 0; i < set->count; i++)
		set->shared.peer_count += set->list[i].querier.peers.count;
	for (size_t i = 0; i < set->count; i++) {
		uint64_t due_ns = scan_step(&set->list[i], now_ns);

		next_ns = MIN(next_ns, due_ns);
	}
	return next_ns;
}

int scan_set_restart(struct scan_set *set, struct error *error)
{
	struct inventory inventory;

	if (watcher_read_once(WATCH_ADDRESSES, &inventory, error))
		return -1;
	inventory_free(&set->shared.inventory);
	notes_free(&set->shared.notes);
	notes_free(&set->queriers.notes);
	set->shared = (struct scan_shared){inventory, .has_several_links = set->count > 1};
	for (size_t i = 0; i < set->count; i++)
		scan_start(&set->list[i]);
	return 0;
}

int scan_set_open(struct scan_set *set, const struct plan *plan, struct error *error)
{
	*set = (struct scan_set){allocate(plan->link_count, sizeof(*set->list)),
				 .queriers = {.step = step, .context = set}};
	for (size_t i = 0; i < plan->link_count; i++) {
		if (scan_open(&set->list[set->count++], &set->shared, plan, i, error))
			return -1;
		querier_set_add(&set->queriers, &set->list[i].querier);
	}
	return scan_set_restart(set, error) ? -1 : step_loop_open(&set->queriers.loop, error);
}

void scan_set_close_sockets(struct scan_set *set)
{
	for (size_t i = 0; i < set->count; i++)
		transport_close(&set->list[i].transport);
}

void scan_set_close(struct scan_set *set)
{
	for (size_t i = 0; i < set->count; i++)
		scan_close(&set->list[i]);
	free(set->list);
	querier_set_close(&set->queriers);
	inventory_free(&set->shared.inventory);
	notes_free(&set->shared.notes);
}

void scan_set_run(struct scan_set *set, querier_observer *observer)
{
	for (struct scan *scan = set->list; scan < set->list + set->count; scan++) {
		if (querier_has_failed(&scan->querier)) {
			name_client_close(&scan->names);
			continue;
		}
		name_client_join_loop(&scan->names, &set->queriers.loop);
		transport_watch_probes(&scan->transport, &set->queriers.loop);
	}
	querier_set_run(&set->queriers, observer);
	for (struct scan *scan = set->list; scan < set->list + set->count; scan++) {
		scan->transport.packets_sent += scan->names.packets_sent;
		name_client_close(&scan->names);
	}
}
