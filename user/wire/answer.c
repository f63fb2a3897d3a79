// SPDX-License-Identifier: MIT
#include "wire/answer.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static void clear(struct answer *answer)
{
	memset(answer, 0, sizeof(*answer));
	answer->name_ttl = TTL_NONE;
}

static int32_t read_ttl(const uint8_t *data)
{
	uint32_t ttl;

	memcpy(&ttl, data, sizeof(ttl));
	return ntohl(ttl) <= NI_TTL_MAX ? (int32_t)ntohl(ttl) : TTL_NONE;
}

/* For the TTLs that have no flag to say whether they are meaningful. */
static int32_t read_nonzero_ttl(const uint8_t *data)
{
	int32_t ttl = read_ttl(data);

	return ttl ? ttl : TTL_NONE;
}

static bool add_name(struct answer *answer, const uint8_t *wire)
{
	struct name name;

	if (!name_from_wire(&name, wire))
		return false;
	if (answer->name_count == NAMES_MAX) {
		answer->truncated = true;
		return true;
	}
	answer->names = grow(answer->names, answer->name_count, sizeof(name));
	answer->names[answer->name_count++] = name;
	return true;
}

static bool read_name_list(struct answer *answer, const struct response *response)
{
	const uint8_t *end = response->data + response->size;

	for (const uint8_t *at = response->data + NI_TTL_SIZE; at < end && !answer->truncated;) {
		struct name name;
		size_t size = name_unpack(&name, response->origin, end, at);

		if (!size || !add_name(answer, name.wire))
			return false;
		at += size;
		/* A second zero marks a single label, but ninfod and the BSDs add it to others. */
		if (at < end && !*at)
			at++;
	}
	return true;
}

/* The earliest drafts' form, which the BSDs fall back on: a length byte, then text with dots. */
static bool read_counted_name(struct answer *answer, const struct response *response)
{
	const uint8_t *counted = response->data + NI_TTL_SIZE;
	size_t size = response->size - NI_TTL_SIZE;
	uint8_t wire[NS_MAXCDNAME] = {0};
	size_t label = 0;

	if (!size || size >= sizeof(wire) || counted[0] != size - 1)
		return false;
	for (size_t i = 1; i < size; i++) {
		if (counted[i] == '.' && wire[label])
			label = i;
		else if (counted[i] == '.' || ++wire[label] > NS_MAXLABEL)
			return false;
		else
			wire[i] = counted[i];
	}
	return add_name(answer, wire);
}

static bool is_all_zero(const uint8_t *bytes, size_t size)
{
	while (size && !bytes[size - 1])
		size--;
	return !size;
}

/* Leaves the answer empty if it fails. */
static bool read_names(struct answer *answer, const struct response *response)
{
	if (response->size < NI_TTL_SIZE)
		return false;
	/* A node with no name sends a TTL alone, or one with an empty name. */
	if (is_all_zero(response->data + NI_TTL_SIZE, response->size - NI_TTL_SIZE) ||
	    read_name_list(answer, response))
		return true;
	answer_free(answer);
	return read_counted_name(answer, response);
}

static bool read_name_answer(struct answer *answer, const struct response *response)
{
	if (!read_names(answer, response))
		return false;
	if (response->kind == RESPONSE_DOMAIN_NAME)
		answer->name_ttl = read_nonzero_ttl(response->data);
	else if (response->flags & NI_FLAG_TTL_VALID)
		answer->name_ttl = read_ttl(response->data);
	return true;
}

/* Zero bytes are rare in host names, and there is one in almost every TTL of an address list. */
static bool read_host_name(struct answer *answer, const struct response *response)
{
	if (read_names(answer, response) && answer->name_count &&
	    strlen((const char *)answer->names[0].wire) + 1 == answer->names[0].size)
		return true;
	answer_free(answer);
	return false;
}

static bool read_addresses(struct answer *answer, int family, const struct response *response)
{
	size_t entry_size = NI_TTL_SIZE + address_size(&(struct address){.family = family});
	size_t count = response->size / entry_size;

	if (response->size % entry_size)
		return false;
	answer->address_count = count < ANSWER_ADDRESSES_MAX ? count : ANSWER_ADDRESSES_MAX;
	answer->truncated = response->flags & NI_FLAG_TRUNCATED || answer->address_count < count;
	answer->addresses = allocate(answer->address_count, sizeof(*answer->addresses));
	for (size_t i = 0; i < answer->address_count; i++) {
		const uint8_t *entry = response->data + i * entry_size;

		answer->addresses[i].ttl = read_nonzero_ttl(entry);
		answer->addresses[i].address = address_from(family, entry + NI_TTL_SIZE);
	}
	return true;
}

static bool read_list(struct answer *answer, enum ni_qtype qtype, const struct response *response)
{
	if (qtype != NI_QTYPE_SUPPORTED)
		return read_addresses(answer, qtype == NI_QTYPE_IPV4 ? AF_INET : AF_INET6,
				      response);
	answer->qtypes = allocate(1, sizeof(*answer->qtypes));
	return qtypes_read(answer->qtypes, response->flags & NI_FLAG_COMPRESSED, response->data,
			   response->size);
}

static enum answer_status read_data(struct answer *answer, enum ni_qtype qtype,
				    const struct response *response)
{
	if (response->qtype != qtype)
		return read_names(answer, response) ? ANSWER_NAME_INSTEAD : ANSWER_MALFORMED;
	if (qtype == NI_QTYPE_NAME)
		return read_name_answer(answer, response) ? ANSWER_GIVEN : ANSWER_MALFORMED;
	if (!read_host_name(answer, response))
		return read_list(answer, qtype, response) ? ANSWER_GIVEN : ANSWER_MALFORMED;
	answer->ambiguous = read_list(answer, qtype, response);
	return ANSWER_NAME_INSTEAD;
}

void answer_read(struct answer *answer, enum ni_qtype qtype, const struct response *response)
{
	clear(answer);
	/* RFC 4620 has a querier ignore the Code of a NOOP reply. */
	if (qtype == NI_QTYPE_NOOP)
		answer->status = ANSWER_GIVEN;
	else if (response->code == NI_REPLY_SUCCESS)
		answer->status = read_data(answer, qtype, response);
	/* A refusal has no Data. FreeBSD copies the Code of a query by name, which is also 1. */
	else if (response->code == NI_REPLY_REFUSED && qtype == NI_QTYPE_IPV4 &&
		 read_host_name(answer, response))
		answer->status = ANSWER_NAME_INSTEAD;
	else if (response->code == NI_REPLY_REFUSED)
		answer->status = ANSWER_REFUSED;
	else if (response->code == NI_REPLY_UNKNOWN_QTYPE)
		answer->status = ANSWER_UNKNOWN_QTYPE;
	else
		answer->status = ANSWER_MALFORMED;
}

void answer_free(struct answer *answer)
{
	free(answer->names);
	free(answer->addresses);
	free(answer->qtypes);
	clear(answer);
}

size_t answer_size(const struct answer *answer)
{
	return answer->name_count * sizeof(*answer->names) +
	       answer->address_count * sizeof(*answer->addresses) +
	       (answer->qtypes ? sizeof(*answer->qtypes) : 0);
}

void answer_disambiguate(struct answer *answer, const struct answer *names)
{
	struct name label;

	if (!answer->ambiguous ||
	    (names->status != ANSWER_GIVEN && names->status != ANSWER_REFUSED))
		return;
	label = name_first_label(&answer->names[0]);
	answer->ambiguous = false;
	if (answer_has_name(names, &label))
		return;
	answer->status = ANSWER_GIVEN;
	answer->name_count = 0;
}

bool answer_has_name(const struct answer *answer, const struct name *subject)
{
	for (size_t i = 0; answer->status == ANSWER_GIVEN && i < answer->name_count; i++)
		if (name_matches(&answer->names[i], subject))
			return true;
	return false;
}

bool answer_has_address(const struct answer *answer, const struct address *address)
{
	for (size_t i = 0; answer->status == ANSWER_GIVEN && i < answer->address_count; i++)
		if (address_equal(&answer->addresses[i].address, address))
			return true;
	return false;
}
