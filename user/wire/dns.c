// SPDX-License-Identifier: MIT
#include "wire/dns.h"

#include <stdio.h>
#include <string.h>

enum {
	/* mDNS takes the top bit for "flush your cache". */
	CLASS_MASK = 0x7fff,
	COUNTS_OFFSET = 2 * NS_INT16SZ,
	FLAG_REPLY = 0x8000,
	/* That flag, the opcode and the error code. The last two must be 0. */
	FLAGS_CHECKED = FLAG_REPLY | 0x7800 | 0x000f,
	/* Its priority, weight and port come before the host. */
	SRV_FIXED_SIZE = 3 * NS_INT16SZ,
};

struct dns_question dns_ask_name(const struct address *address)
{
	struct dns_question question = {.type = ns_t_ptr};
	const uint8_t *bytes = address_bytes(address);
	char text[NS_MAXCDNAME];
	size_t used = 0;

	for (size_t i = address_size(address); i--;)
		used += (size_t)(address->family == AF_INET
					 ? snprintf(text + used, sizeof(text) - used, "%u.",
						    bytes[i])
					 : snprintf(text + used, sizeof(text) - used, "%x.%x.",
						    bytes[i] & 0xf, bytes[i] >> 4));
	snprintf(text + used, sizeof(text) - used, "%s.arpa",
		 address->family == AF_INET ? "in-addr" : "ip6");
	name_parse(&question.name, text, IGNORE_ERROR);
	return question;
}

struct dns_question dns_ask_addresses(const struct name *name, int family)
{
	return (struct dns_question){.name = *name, .type = family == AF_INET ? ns_t_a : ns_t_aaaa};
}

size_t dns_write(const struct dns_question *question, uint16_t id,
		 uint8_t message[DNS_QUESTION_SIZE_MAX])
{
	uint8_t *tail = message + NS_HFIXEDSZ + question->name.size;

	memset(message, 0, NS_HFIXEDSZ);
	ns_put16(id, message);
	ns_put16(question->flags, message + NS_INT16SZ);
	ns_put16(1, message + COUNTS_OFFSET);
	memcpy(message + NS_HFIXEDSZ, question->name.wire, question->name.size);
	ns_put16(question->type, tail);
	ns_put16(ns_c_in, tail + NS_INT16SZ);
	return (size_t)(tail + NS_QFIXEDSZ - message);
}

bool dns_read_header(struct dns_header *header, const uint8_t *message, size_t size)
{
	if (size < NS_HFIXEDSZ)
		return false;
	*header = (struct dns_header){(uint16_t)ns_get16(message),
				      (uint16_t)ns_get16(message + NS_INT16SZ),
				      (uint16_t)ns_get16(message + COUNTS_OFFSET)};
	return (header->flags & FLAGS_CHECKED) == FLAG_REPLY;
}

bool dns_starts_with(const struct dns_question *question, const uint8_t *message, size_t size)
{
	struct name name;
	size_t end = size < NS_HFIXEDSZ
			     ? 0
			     : name_unpack(&name, message, message + size, message + NS_HFIXEDSZ);

	return end && NS_HFIXEDSZ + end + NS_QFIXEDSZ <= size &&
	       name_equal(&name, &question->name) &&
	       ns_get16(message + NS_HFIXEDSZ + end) == question->type;
}

/* Bytes may follow the last record: some NetBIOS replies are padded. */
bool dns_open(struct dns_reply *reply, const uint8_t *message, size_t size)
{
	const uint8_t *starts[ns_s_max + 1];

	if (!dns_read_header(&(struct dns_header){0}, message, size))
		return false;
	starts[0] = message + NS_HFIXEDSZ;
	for (size_t section = 0; section < ns_s_max; section++) {
		int count = (int)ns_get16(message + COUNTS_OFFSET + section * NS_INT16SZ);
		int length = ns_skiprr(starts[section], message + size, (ns_sect)section, count);

		if (length < 0)
			return false;
		starts[section + 1] = starts[section] + length;
	}
	*reply =
		(struct dns_reply){message, starts[ns_s_max], starts[ns_s_an], starts[ns_s_an + 1]};
	return true;
}

/* Not ns_parserr(): it gives names as text, in which only glibc escapes odd bytes. */
bool dns_next_record(const struct dns_reply *reply, struct dns_record *record)
{
	for (;;) {
		const uint8_t *at = record->data ? record->data + record->size : reply->answers;
		size_t size = at < reply->end
				      ? name_unpack(&record->owner, reply->start, reply->end, at)
				      : 0;
		const uint8_t *fixed = at + size;

		if (!size)
			return false;
		/* dns_open() has seen that the record is whole. */
		record->type = (uint16_t)ns_get16(fixed);
		record->ttl = (uint32_t)ns_get32(fixed + NS_QFIXEDSZ);
		record->is_answer = at < reply->answers_end;
		record->data = fixed + NS_RRFIXEDSZ;
		record->size = ns_get16(record->data - NS_INT16SZ);
		if ((ns_get16(fixed + NS_INT16SZ) & CLASS_MASK) == ns_c_in)
			return true;
	}
}

bool dns_read_name(const struct dns_reply *reply, const struct dns_record *record,
		   struct name *name)
{
	size_t skipped = record->type == ns_t_srv ? SRV_FIXED_SIZE : 0;

	return record->size > skipped &&
	       name_unpack(name, reply->start, reply->end, record->data + skipped) ==
		       record->size - skipped &&
	       name->labels;
}

size_t dns_read_addresses(const struct dns_record *record, struct address *addresses, size_t room)
{
	struct address kind = {.family = record->type == ns_t_a ? AF_INET : AF_INET6};

	if (!room || (record->type != ns_t_a && record->type != ns_t_aaaa) ||
	    record->size != address_size(&kind))
		return 0;
	*addresses = address_from(kind.family, record->data);
	return 1;
}
