// SPDX-License-Identifier: MIT
/* The NetBIOS name service (RFC 1002), which has only IPv4. */
#include <ctype.h>
#include <stdlib.h>

#include "querier/dns_source.h"

enum {
	TYPE_ADDRESSES = 0x20,
	TYPE_NODE_STATUS = 0x21,
	HEADER_BROADCAST = 0x0010,
	ENTRY_GROUP = 0x80, /* in the first byte of an entry's flags */
	SUFFIX_WORKSTATION = 0x00,
};

struct netbios_name {
	uint8_t text[15]; /* padded with spaces */
	uint8_t suffix;
};

struct status_entry {
	struct netbios_name name;
	uint8_t flags[2];
};

struct address_entry {
	uint8_t flags[2];
	uint8_t address[4];
};

/* One label, with a letter for each half of a byte. */
static struct name encode(const struct netbios_name *plain)
{
	uint8_t wire[2 * sizeof(*plain) + 2] = {2 * sizeof(*plain)};
	const uint8_t *bytes = (const uint8_t *)plain;
	struct name name;

	for (size_t i = 0; i < sizeof(*plain); i++) {
		wire[2 * i + 1] = 'A' + (bytes[i] >> 4);
		wire[2 * i + 2] = 'A' + (bytes[i] & 0xf);
	}
	name_from_wire(&name, wire);
	return name;
}

static void ask_addresses(struct name_client *client, const struct name_query *query,
			  const struct netbios_name *plain)
{
	struct dns_request request = {
		.question = {encode(plain), TYPE_ADDRESSES, HEADER_BROADCAST}};

	if (query->address.family)
		request = (struct dns_request){{request.question.name, TYPE_ADDRESSES, 0},
					       .to = query->address};
	else
		address_parse(&request.to, "255.255.255.255");
	dns_source_send(client, query, &request);
}

/* Names are in capitals by custom, but a node may list one that is not. */
static void ask(struct name_client *client, const struct name_query *query)
{
	static const struct netbios_name anyone = {.text = "*"};
	struct netbios_name given = {.suffix = SUFFIX_WORKSTATION}, capitals = given;
	const struct name *name = query->name;

	if (query->family != AF_INET)
		return;
	if (!name)
		dns_source_send(client, query,
				&(struct dns_request){{encode(&anyone), TYPE_NODE_STATUS, 0},
						      .to = query->address});
	if (!name || name->labels > 1 || name->wire[0] > sizeof(given.text))
		return;
	for (size_t i = 0; i < sizeof(given.text); i++) {
		given.text[i] = i < name->wire[0] ? name->wire[i + 1] : ' ';
		capitals.text[i] = (uint8_t)toupper(given.text[i]);
	}
	ask_addresses(client, query, &capitals);
	if (query->last_resort && memcmp(&given, &capitals, sizeof(given)) != 0)
		ask_addresses(client, query, &given);
}

static bool decode(struct name *name, const struct netbios_name *plain)
{
	uint8_t wire[sizeof(plain->text) + 2] = {sizeof(plain->text)};

	while (wire[0] && (plain->text[wire[0] - 1] == ' ' || !plain->text[wire[0] - 1]))
		wire[0]--;
	memcpy(wire + 1, plain->text, wire[0]);
	return name_from_wire(name, wire);
}

/* A node lists its workgroup and its services too. */
static bool read_name(const struct dns_reply *reply, const struct dns_record *record,
		      struct name *name)
{
	size_t count = record->size ? record->data[0] : 0;
	struct status_entry entry;

	(void)reply;
	if (1 + count * sizeof(entry) > record->size)
		return false;
	for (size_t i = 0; i < count; i++) {
		memcpy(&entry, record->data + 1 + i * sizeof(entry), sizeof(entry));
		if (entry.name.suffix == SUFFIX_WORKSTATION && !(entry.flags[0] & ENTRY_GROUP) &&
		    decode(name, &entry.name))
			return true;
	}
	return false;
}

static size_t read_addresses(const struct dns_record *record, struct address *addresses,
			     size_t room)
{
	struct address_entry entry;
	size_t count = 0;

	for (size_t at = 0; at + sizeof(entry) <= record->size && count < room;
	     at += sizeof(entry)) {
		memcpy(&entry, record->data + at, sizeof(entry));
		if (!(entry.flags[0] & ENTRY_GROUP))
			addresses[count++] = address_from(AF_INET, entry.address);
	}
	return count;
}

static void read_packet(struct name_client *client, const struct name_packet *packet)
{
	const struct name_query *query = dns_source_find(client, packet);

	if (query)
		dns_source_read(client, query, packet);
}

const struct name_source netbios_source = {
	.label = "NetBIOS",
	.key = "netbios",
	.port = 137,
	.ask = ask,
	.read = read_packet,
	.release = free,
	.details = &(const struct dns_protocol){read_name, read_addresses},
};
