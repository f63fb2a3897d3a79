/* SPDX-License-Identifier: MIT */
/*
 * A hash index over an array that the caller owns. It maps a key to the positions that may hold
 * it, in the order in which they were added; the caller compares the keys. Unlike hsearch(3) it
 * takes binary and repeated keys, and grows. A zeroed index is empty.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct index {
	struct index_slot *slots;
	size_t mask, count;
};

struct index_search {
	const struct index *index;
	uint32_t hash;
	size_t slot;
};

/* Never 0. It is no defence against chosen keys. */
uint32_t index_hash(const void *key, size_t size);

/* Makes room beforehand. */
void index_init(struct index *index, size_t capacity);
void index_free(struct index *index);

/* It ends any search. */
void index_add(struct index *index, const void *key, size_t key_size, size_t position);

struct index_search index_search(const struct index *index, const void *key, size_t key_size);
bool index_next(struct index_search *search, size_t *position);
