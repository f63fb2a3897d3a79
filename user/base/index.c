// SPDX-License-Identifier: MIT
#include "base/index.h"

#include <stdlib.h>

#include "base/memory.h"

struct index_slot {
	uint32_t hash; /* never 0 in a used slot */
	uint32_t position;
};

/* FNV-1a, folded so that the low bits depend on every byte. */
uint32_t index_hash(const void *key, size_t size)
{
	const uint8_t *bytes = key;
	uint64_t hash = 0xcbf29ce484222325ULL;

	for (size_t i = 0; i < size; i++)
		hash = (hash ^ bytes[i]) * 0x100000001b3ULL;
	return (uint32_t)(hash ^ hash >> 32) | 1U << 31;
}

void index_init(struct index *index, size_t capacity)
{
	size_t count = 2;

	while (count < 2 * capacity)
		count *= 2;
	*index = (struct index){allocate(count, sizeof(*index->slots)), count - 1, 0};
}

void index_free(struct index *index)
{
	free(index->slots);
	*index = (struct index){0};
}

static void insert(struct index *index, struct index_slot entry)
{
	size_t slot = entry.hash;

	while (index->slots[slot & index->mask].hash)
		slot++;
	index->slots[slot & index->mask] = entry;
	index->count++;
}

/* Copying from a free slot on keeps the order of equal keys. */
static void enlarge(struct index *index)
{
	struct index old = *index;
	size_t start = 0;

	index_init(index, old.count + 1);
	if (!old.slots)
		return;
	while (old.slots[start].hash)
		start++;
	for (size_t i = start; i <= start + old.mask; i++)
		if (old.slots[i & old.mask].hash)
			insert(index, old.slots[i & old.mask]);
	free(old.slots);
}

void index_add(struct index *index, const void *key, size_t key_size, size_t position)
{
	if (!index->slots || 2 * index->count > index->mask)
		enlarge(index);
	insert(index, (struct index_slot){index_hash(key, key_size), (uint32_t)position});
}

struct index_search index_search(const struct index *index, const void *key, size_t key_size)
{
	uint32_t hash = index_hash(key, key_size);

	return (struct index_search){index, hash, hash};
}

bool index_next(struct index_search *search, size_t *position)
{
	const struct index *index = search->index;

	while (index->slots) {
		const struct index_slot *slot = &index->slots[search->slot++ & index->mask];

		if (!slot->hash)
			break;
		if (slot->hash == search->hash) {
			*position = slot->position;
			return true;
		}
	}
	return false;
}
