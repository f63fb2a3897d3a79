// SPDX-License-Identifier: MIT
/*
 * Feeds rtnetlink messages to the parser, and what it accepts to a mirror. So that seeds can be
 * text, each line of the input is a message in hexadecimal, from its type on, and other characters
 * are skipped. The seeds are little-endian.
 */
#include <assert.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "host/mirror.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static size_t decode(uint8_t *bytes, const uint8_t *text, size_t length)
{
	size_t digits = 0;

	for (size_t i = 0; i < length; i++) {
		int value = isdigit(text[i]) ? text[i] - '0' : tolower(text[i]) - 'a' + 10;

		if (isxdigit(text[i])) {
			bytes[digits / 2] = (uint8_t)(bytes[digits / 2] << 4 | value);
			digits++;
		}
	}
	return digits / 2;
}

static void apply(struct mirror *mirror, const uint8_t *bytes, size_t size)
{
	size_t payload_size = size - sizeof(uint16_t);
	struct nlmsghdr *message = allocate(1, NLMSG_LENGTH(payload_size));
	struct change change;

	message->nlmsg_len = (uint32_t)NLMSG_LENGTH(payload_size);
	memcpy(&message->nlmsg_type, bytes, sizeof(uint16_t));
	memcpy(message + 1, bytes + sizeof(uint16_t), payload_size);
	if (change_parse(&change, message, 0)) {
		bool changed_again;

		mirror_apply(mirror, &change, MIRROR_NOTIFIED);
		changed_again = mirror_apply(mirror, &change, MIRROR_NOTIFIED);
		assert(!changed_again);
	}
	free(message);
}

static void check(const struct inventory *inventory)
{
	for (size_t i = 0; i < inventory->link_count; i++) {
		const struct link *link = &inventory->links[i];

		assert(inventory_link(inventory, link->index) == link);
		assert(link->name[0] && memchr(link->name, '\0', sizeof(link->name)));
		assert(memchr(link->kind, '\0', sizeof(link->kind)));
	}
	for (size_t i = 0; i < inventory->address_count; i++) {
		const struct host_address *entry = &inventory->addresses[i];

		assert(inventory_link(inventory, entry->link)->up && !entry->tentative);
		assert(inventory_find(inventory, &entry->address, entry->link));
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = allocate(size, 1);
	struct mirror mirror = {0};
	struct inventory inventory;

	for (size_t start = 0, end; start < size; start = end + 1) {
		const uint8_t *newline = memchr(data + start, '\n', size - start);
		size_t length;

		end = newline ? (size_t)(newline - data) : size;
		length = decode(bytes, data + start, end - start);
		if (length >= sizeof(uint16_t))
			apply(&mirror, bytes, length);
	}
	mirror_snapshot(&mirror, &inventory);
	check(&inventory);
	inventory_free(&inventory);
	mirror_clear(&mirror);
	free(bytes);
	return 0;
}
