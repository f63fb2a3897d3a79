// SPDX-License-Identifier: MIT
/*
 * The plain form is the set's words. The compressed form is a series of blocks: one word that
 * holds two counts, of the words that follow it and of the zero words left out after those.
 */
#include "wire/qtypes.h"

#include <arpa/inet.h>
#include <string.h>

enum {
	WORD_SIZE = sizeof(uint32_t),
	COUNT_BITS = 16,
	SCAN_WORDS = 128,
};

/* How many words say it all; at least one. Sets are nearly empty, so memcmp() skips the bulk. */
static size_t used_words(const struct qtype_set *set)
{
	static const uint32_t zeros[SCAN_WORDS];
	size_t count = QTYPES_WORDS;

	for (size_t step = SCAN_WORDS; step; step /= 2)
		while (count > step && !memcmp(&set->words[count - step], zeros, step * WORD_SIZE))
			count -= step;
	return count;
}

/* With no `data` these only measure. Each returns the position after what it wrote. */
static size_t put_words(uint8_t *data, size_t at, const uint32_t *words, size_t count)
{
	for (size_t i = 0; data && i < count; i++) {
		uint32_t word = htonl(words[i]);

		memcpy(data + at + i * WORD_SIZE, &word, WORD_SIZE);
	}
	return at + count * WORD_SIZE;
}

static size_t put_blocks(uint8_t *data, const uint32_t *words, size_t count)
{
	size_t at = 0;

	for (size_t first = 0, next; first < count; first = next) {
		size_t end = first + 1;
		uint32_t counts;

		/* A lone zero word is no longer than a new block. The last word is never zero. */
		while (end < count && (words[end] || words[end + 1]))
			end++;
		for (next = end; next < count && !words[next];)
			next++;
		counts = (uint32_t)((end - first) << COUNT_BITS | (next - end));
		at = put_words(data, at, &counts, 1);
		at = put_words(data, at, &words[first], end - first);
	}
	return at;
}

size_t qtypes_write(const struct qtype_set *set, bool *compressed, uint8_t *data, size_t capacity)
{
	size_t count = used_words(set);
	size_t plain_size = count * WORD_SIZE;
	size_t size = *compressed ? put_blocks(NULL, set->words, count) : plain_size;

	*compressed = size < plain_size;
	if (*compressed)
		return size <= capacity ? put_blocks(data, set->words, count) : 0;
	return plain_size <= capacity ? put_words(data, 0, set->words, count) : 0;
}

static uint32_t get_word(const uint8_t *data, size_t position)
{
	uint32_t word;

	memcpy(&word, data + position * WORD_SIZE, WORD_SIZE);
	return ntohl(word);
}

bool qtypes_read(struct qtype_set *set, bool compressed, const uint8_t *data, size_t size)
{
	size_t total = size / WORD_SIZE;
	size_t skip = 0;

	*set = (struct qtype_set){0};
	if (!size || size % WORD_SIZE)
		return false;
	for (size_t from = 0, to = 0; from < total; to += skip) {
		size_t count = total;

		if (compressed) {
			uint32_t counts = get_word(data, from++);

			count = counts >> COUNT_BITS;
			skip = counts & UINT16_MAX;
		}
		if (count > total - from || to + count > QTYPES_WORDS)
			return false;
		while (count--)
			set->words[to++] = get_word(data, from++);
	}
	return skip == 0;
}
