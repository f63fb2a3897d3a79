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

/* Bytes may follow the last record: some NetBIOS replies are padded. */
bool dns_open(struct dns_reply *reply, const uint8_t *message, size_t size)
{
	const uint8_t *starts[ns_s_max + 1];

	if (size < NS_HFIXEDSZ || (ns_get16(message + NS_INT16SZ) & FLAGS_CHECKED) != FLAG_REPLY)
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
bool dns_next_answer(struct dns_reply *reply, const struct dns_question *question,
		     struct dns_record *record)
{
	while (reply->next_answer < reply->answers_end) {
		struct name owner;
		size_t size = name_unpack(&owner, reply->start, reply->end, reply->next_answer);
		const uint8_t *fixed = reply->next_answer + size;

		if (!size)
			return false;
		/* dns_open() has seen that the record is whole. */
		*record = (struct dns_record){(uint16_t)ns_get16(fixed), fixed + NS_RRFIXEDSZ,
					      ns_get16(fixed + NS_RRFIXEDSZ - NS_INT16SZ)};
		reply->next_answer = record->data + record->size;
		if (record->type == question->type && name_equal(&owner, &question->name) &&
		    (ns_get16(fixed + NS_INT16SZ) & CLASS_MASK) == ns_c_in)
			return true;
	}
	return false;
}

bool dns_read_name(const struct dns_reply *reply, const struct dns_record *record,
		   struct name *name)
{
	return record->size &&
	       name_unpack(name, reply->start, reply->end, record->data) == record->size &&
	       name->labels;
}

size_t dns_read_addresses(const struct dns_record *record, struct address *addresses, size_t room)
{
	struct address kind = {.family = record->type == ns_t_a ? AF_INET : AF_INET6};

	if (!room || record->size != address_size(&kind))
		return 0;
	*addresses = address_from(kind.family, record->data);
	return 1;
}
