// SPDX-License-Identifier: MIT
#include "wire/dns.h"

#include <stdio.h>
#include <string.h>

enum {
	/* mDNS takes the top bit for "flush your cache". */
	CLASS_MASK = 0x7fff,
	COUNTS_OFFSET = 2 * NS_INT16SZ,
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

/* ns_initparse() refuses bytes after the last record, and some NetBIOS replies are padded. */
static int unpadded_size(const uint8_t *message, size_t size)
{
	int used = NS_HFIXEDSZ;

	for (size_t section = 0; section < ns_s_max; section++) {
		int count = (int)ns_get16(message + COUNTS_OFFSET + section * NS_INT16SZ);
		int length = ns_skiprr(message + used, message + size, (ns_sect)section, count);

		if (length < 0)
			return -1;
		used += length;
	}
	return used;
}

bool dns_open(ns_msg *reply, const uint8_t *message, size_t size)
{
	int used = size < NS_HFIXEDSZ ? -1 : unpadded_size(message, size);

	return used > 0 && !ns_initparse(message, used, reply) && ns_msg_getflag(*reply, ns_f_qr) &&
	       ns_msg_getflag(*reply, ns_f_opcode) == ns_o_query &&
	       ns_msg_getflag(*reply, ns_f_rcode) == ns_r_noerror;
}

bool dns_next_answer(ns_msg *reply, const struct dns_question *question, int *position,
		     ns_rr *record)
{
	char name[NAME_TEXT_SIZE];

	name_format(&question->name, NAME_AS_ZONE_FILE, name);
	while (*position < ns_msg_count(*reply, ns_s_an) &&
	       !ns_parserr(reply, ns_s_an, (*position)++, record))
		if (record->type == question->type && (record->rr_class & CLASS_MASK) == ns_c_in &&
		    strcasecmp(record->name, name) == 0)
			return true;
	return false;
}

bool dns_read_name(const ns_msg *reply, const ns_rr *record, struct name *name)
{
	uint8_t wire[NS_MAXCDNAME];

	return ns_name_unpack(ns_msg_base(*reply), ns_msg_end(*reply), record->rdata, wire,
			      sizeof(wire)) == record->rdlength &&
	       name_from_wire(name, wire);
}

size_t dns_read_addresses(const ns_rr *record, struct address *addresses, size_t room)
{
	struct address kind = {.family = record->type == ns_t_a ? AF_INET : AF_INET6};

	if (!room || record->rdlength != address_size(&kind))
		return 0;
	*addresses = address_from(kind.family, record->rdata);
	return 1;
}
