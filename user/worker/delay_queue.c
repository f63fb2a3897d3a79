// SPDX-License-Identifier: MIT
#include "worker/delay_queue.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

void delay_queue_check(struct delay_queue *queue)
{
	if (queue->count > DELAY_QUEUE_SLOTS)
		queue->count = 0;
	for (size_t i = 0; i < queue->count; i++) {
		const struct delayed_query *query = &queue->slots[i];

		if (query->size > sizeof(query->message) || query->source.family != AF_INET6 ||
		    query->destination.family != AF_INET6)
			queue->count = 0;
	}
}

static char *page_of(void *byte)
{
	return (char *)byte - (uintptr_t)byte % (uintptr_t)getpagesize();
}

/* A plain store to a hole in the file would kill the process if the disk were full. */
static bool make_room(struct delayed_query *slot)
{
	char *last = page_of((char *)(slot + 1) - 1);

	return last == page_of((char *)slot - 1) || madvise(last, 1, MADV_POPULATE_WRITE) == 0;
}

void delay_queue_trim(struct delay_queue *queue)
{
	char *second = page_of(queue->slots) + getpagesize();

	if (!queue->count)
		madvise(second, (size_t)((char *)(queue + 1) - second), MADV_REMOVE);
}

bool delay_queue_add(struct delay_queue *queue, const struct icmp_packet *packet, uint64_t due_ms)
{
	struct delayed_query *query;
	size_t held = 0;

	if (queue->count == DELAY_QUEUE_SLOTS)
		return false;
	for (size_t i = 0; i < queue->count; i++)
		held += address_equal(&queue->slots[i].source, &packet->source);
	if (held >= DELAY_QUEUE_SLOTS_PER_SOURCE || !make_room(&queue->slots[queue->count]))
		return false;

	query = &queue->slots[queue->count];
	query->due_ms = due_ms;
	query->source = packet->source;
	query->destination = packet->destination;
	query->size = (uint32_t)MIN(packet->size, sizeof(query->message));
	memcpy(query->message, packet->message, query->size);
	queue->count++;
	return true;
}

uint64_t delay_queue_next(const struct delay_queue *queue)
{
	uint64_t next = UINT64_MAX;

	for (size_t i = 0; i < queue->count; i++)
		next = MIN(next, queue->slots[i].due_ms);
	return next;
}

bool delay_queue_take(struct delay_queue *queue, uint64_t now_ms, struct delayed_query *query)
{
	for (size_t i = 0; i < queue->count; i++) {
		if (queue->slots[i].due_ms > now_ms)
			continue;
		*query = queue->slots[i];
		queue->slots[i] = queue->slots[--queue->count];
		return true;
	}
	return false;
}
