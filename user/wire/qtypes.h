/* SPDX-License-Identifier: MIT */
/* The bitmap in a Supported Qtypes reply (draft 09), plain and compressed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
	QTYPES_WORD_BITS = 32,
	QTYPES_WORDS = (UINT16_MAX + 1) / QTYPES_WORD_BITS,
};

struct qtype_set {
	uint32_t words[QTYPES_WORDS]; /* the lowest bit of the first is Qtype 0 */
};

static inline void qtypes_add(struct qtype_set *set, uint16_t qtype)
{
	set->words[qtype / QTYPES_WORD_BITS] |= 1U << qtype % QTYPES_WORD_BITS;
}

static inline bool qtypes_has(const struct qtype_set *set, uint16_t qtype)
{
	return set->words[qtype / QTYPES_WORD_BITS] >> qtype % QTYPES_WORD_BITS & 1;
}

/*
 * Returns the size of the Data, or 0 if it does not fit. `*compressed` says whether the querier
 * accepts the compressed form, and afterwards whether it was used: only where it is shorter.
 */
size_t qtypes_write(const struct qtype_set *set, bool *compressed, uint8_t *data, size_t capacity);

/* Returns false if the Data is malformed. */
bool qtypes_read(struct qtype_set *set, bool compressed, const uint8_t *data, size_t size);
