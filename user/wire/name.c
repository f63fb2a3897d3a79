// SPDX-License-Identifier: MIT
#include "wire/name.h"

#include <limits.h>
#include <md5.h>
#include <resolv.h>
#include <string.h>
#include <strings.h>

#include "base/memory.h"

bool name_from_wire(struct name *name, const uint8_t *wire)
{
	size_t end = 0;

	*name = (struct name){0};
	for (; wire[end]; end += wire[end] + 1U)
		name->labels++;
	name->size = (uint8_t)(end + 1);
	memcpy(name->wire, wire, name->size);
	return name->labels;
}

size_t name_unpack(struct name *name, const uint8_t *origin, const uint8_t *end, const uint8_t *at)
{
	size_t size = (size_t)(end - origin), start = (size_t)(at - origin), next = start,
	       taken = 0;

	*name = (struct name){0};
	/* Without a loop, no byte is read twice. */
	for (size_t steps = 0; next < size && steps < size; steps++) {
		size_t length = origin[next];

		if (length >= NS_CMPRSFLGS && next + 1 < size) {
			if (!taken)
				taken = next + NS_INT16SZ - start;
			next = (length - NS_CMPRSFLGS) << CHAR_BIT | origin[next + 1];
			continue;
		}
		if (length > NS_MAXLABEL || length >= size - next ||
		    name->size + length >= sizeof(name->wire))
			break;
		memcpy(name->wire + name->size, origin + next, length + 1);
		name->size += length + 1;
		next += length + 1;
		if (!length)
			return taken ? taken : next - start;
		name->labels++;
	}
	return 0;
}

/* Length bytes are below 'A', so a name can be folded without telling them from letters. */
static uint8_t fold(uint8_t byte)
{
	return byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte;
}

struct name name_folded(const struct name *name)
{
	struct name folded = *name;

	for (size_t i = 0; i < name->size; i++)
		folded.wire[i] = fold(name->wire[i]);
	return folded;
}

struct name name_first_label(const struct name *name)
{
	struct name first = {.size = name->wire[0] + 2, .labels = 1};

	memcpy(first.wire, name->wire, name->wire[0] + 1U);
	return first;
}

bool name_append(struct name *name, const void *label, size_t length)
{
	size_t used = name->labels ? name->size - 1U : 0;

	if (!length || length > NS_MAXLABEL || used + length + 2 > sizeof(name->wire))
		return false;
	name->wire[used] = (uint8_t)length;
	memcpy(&name->wire[used + 1], label, length);
	name->size = (uint8_t)(used + length + 2);
	name->wire[name->size - 1] = 0;
	name->labels++;
	return true;
}

bool name_is_local(const struct name *name)
{
	const uint8_t *last = name->wire;

	for (size_t i = 1; i < name->labels; i++)
		last += *last + 1;
	return name->labels > 1 && *last == strlen("local") &&
	       strncasecmp((const char *)last + 1, "local", *last) == 0;
}

static bool same_start(const struct name *a, const struct name *b, size_t size)
{
	for (size_t i = 0; i < size; i++)
		if (fold(a->wire[i]) != fold(b->wire[i]))
			return false;
	return true;
}

bool name_equal(const struct name *a, const struct name *b)
{
	return a->size == b->size && same_start(a, b, a->size);
}

bool name_matches(const struct name *name, const struct name *subject)
{
	if (subject->labels == 1)
		return same_start(name, subject, subject->size - 1U);
	return name_equal(name, subject);
}

bool name_read_subject(struct name *name, const uint8_t *data, size_t size)
{
	size_t end = 0;

	name->labels = 0;
	while (end < size && data[end]) {
		if (data[end] > NS_MAXLABEL)
			return false;
		end += data[end] + 1U;
		name->labels++;
	}
	if (end >= size || end >= sizeof(name->wire) || !name->labels)
		return false;
	/* A second zero marks a single label, but iputils sends it after any name. */
	if (size > end + 2 || data[size - 1])
		return false;
	name->size = (uint8_t)(end + 1);
	memcpy(name->wire, data, name->size);
	return true;
}

size_t name_write_subject(const struct name *name, uint8_t data[NAME_SUBJECT_MAX])
{
	size_t size = name->size;

	memcpy(data, name->wire, size);
	if (name->labels == 1)
		data[size++] = 0;
	return size;
}

static struct names_written write_list(const struct name *names, size_t count, bool qualified_only,
				       bool compress, uint8_t *base, size_t used, size_t capacity)
{
	/* The start of the message, the names that pointers may lead to, and a closing NULL. */
	uint8_t *targets[NAMES_MAX + 3] = {base};
	struct names_written written = {used, 0};

	for (size_t i = 0; i < count; i++) {
		const struct name *name = &names[i];
		size_t room = capacity - written.used;
		char text[NAME_TEXT_SIZE];
		int size = 0;

		if (name->labels == 1 && qualified_only)
			continue;
		/* A pointer would make a single label look fully qualified. */
		if (compress && name->labels > 1)
			size = dn_comp(name_format(name, NAME_AS_ZONE_FILE, text),
				       base + written.used, (int)room, targets,
				       targets + ARRAY_SIZE(targets));
		else if (name->size + (size_t)(name->labels == 1) <= room)
			size = (int)name_write_subject(name, base + written.used);
		if (size > 0)
			written.used += (size_t)size;
		else
			written.left_out |= 1ULL << i;
	}
	return written;
}

struct names_written names_write(const struct name *names, size_t count, bool qualified_only,
				 uint8_t *base, size_t used, size_t capacity)
{
	struct names_written plain =
		write_list(names, count, qualified_only, false, base, used, capacity);
	struct names_written compressed;

	if (!plain.left_out)
		return plain;
	compressed = write_list(names, count, qualified_only, true, base, used, capacity);
	return compressed.left_out != plain.left_out
		       ? compressed
		       : write_list(names, count, qualified_only, false, base, used, capacity);
}

static void hash_label(const uint8_t *label, size_t size, uint8_t digest[MD5_DIGEST_LENGTH])
{
	MD5_CTX context;

	MD5Init(&context);
	MD5Update(&context, label, size);
	MD5Final(digest, &context);
}

void name_groups(const struct name *name, struct in6_addr groups[NAME_GROUPS])
{
	static const struct in6_addr prefix = {.s6_addr = {0xff, 0x02, [11] = 0x02, 0xff}};
	struct name folded = name_folded(name);
	uint8_t digest[MD5_DIGEST_LENGTH];

	groups[0] = groups[1] = groups[2] = prefix;
	hash_label(folded.wire, folded.wire[0] + 1U, digest);
	memcpy(&groups[0].s6_addr[13], digest, 3);
	memcpy(&groups[1].s6_addr[12], digest, 4);
	/* iputils leaves the label's last byte out. */
	hash_label(folded.wire, folded.wire[0], digest);
	memcpy(&groups[2].s6_addr[12], digest, 4);
}
