// SPDX-License-Identifier: MIT
/*
 * Multicast DNS (RFC 6762), with one-shot queries: those come from another port than 5353, and
 * should get a unicast reply with their id at once. Small stacks reply as they would announce.
 */
#include <stdlib.h>

#include "base/memory.h"
#include "querier/dns_sd.h"

#define GROUP_IPV4 "224.0.0.251"
#define GROUP_IPV6 "ff02::fb"

enum {
	REPEAT_GAP_MS = 1000, /* 5.2 */
	ANSWERS_MAX = 8,      /* that are used of one reply */
};

static struct address group_of(int family)
{
	struct address group;

	address_parse(&group, family == AF_INET ? GROUP_IPV4 : GROUP_IPV6);
	return group;
}

static void ask_at(struct name_client *client, const struct name_query *query,
		   struct dns_question question, struct address to)
{
	dns_source_send(
		client, query,
		&(struct dns_request){question, to,
				      .gap_ms = address_is_multicast(&to) ? REPEAT_GAP_MS : 0});
}

static void ask_addresses(struct name_client *client, const struct name_query *query)
{
	struct address to = query->address.family ? query->address : group_of(query->family);
	struct name name = *query->name;

	if (name.labels == 1)
		name_append(&name, "local", strlen("local"));
	if (name_is_local(&name))
		ask_at(client, query, dns_ask_addresses(&name, query->family), to);
	if (query->last_resort && !name_is_local(query->name))
		ask_at(client, query, dns_ask_addresses(query->name, query->family), to);
}

static void browse_group(struct name_client *client, const struct name_query *query)
{
	struct address group = group_of(query->family);

	dns_sd_browse(client, query, &group);
}

/* Stock firewalls admit only what goes to the group, and Wi-Fi resends only unicast. */
static void ask(struct name_client *client, const struct name_query *query)
{
	if (query->name) {
		ask_addresses(client, query);
		return;
	}
	ask_at(client, query, dns_ask_name(&query->address), query->address);
	ask_at(client, query, dns_ask_name(&query->address), group_of(query->family));
	if (!query->repeat)
		return;
	/* A node that is not known to have IPv4 may answer only there. */
	dns_sd_browse(client, query, &query->address);
	name_client_spread(client, *query, browse_group);
}

/* Returns whether the record answers the query, which may be NULL. */
static bool read_record(struct name_client *client, const struct name_query *query,
			const struct name_packet *packet, const struct dns_reply *reply,
			const struct dns_record *record)
{
	const struct dns_request *request = query ? query->data : NULL;

	/* A TTL of zero withdraws the record (10.1). */
	if (!query || !record->ttl || !dns_answers(record, &request->question))
		return false;
	/* Our unicast has a hop limit of 1, so a node that knows its id is on the link too. */
	if (!name_client_is_local(client, packet) &&
	    !(address_equal(&request->to, &packet->sender) && ns_get16(packet->bytes)))
		return false;
	if (dns_sd_has(query))
		dns_sd_read(client, *query, packet, reply, record);
	else
		dns_source_report(client, query, packet, reply, record);
	return true;
}

/* A reply to a group has no id that counts (18.1), so each record must show what it answers. */
static void read_packet(struct name_client *client, const struct name_packet *packet)
{
	const struct address asked[] = {packet->sender, group_of(packet->sender.family)};
	struct dns_record record = {0};
	struct dns_reply reply;
	size_t used = 0;

	if (!dns_open(&reply, packet->bytes, packet->size))
		return;
	while (used < ANSWERS_MAX && dns_next_record(&reply, &record) && record.is_answer) {
		bool has_id = !packet->to_group && ns_get16(packet->bytes), answers = false;

		for (size_t i = 0; i < (has_id ? 1 : ARRAY_SIZE(asked)); i++)
			answers |= read_record(
				client,
				has_id ? dns_source_find(client, packet)
				       : dns_source_find_asked(client, packet, &record, &asked[i]),
				packet, &reply, &record);
		used += answers;
	}
}

const struct name_source mdns_source = {
	.label = "mDNS",
	.key = "mdns",
	.port = 5353,
	.reply_groups = {GROUP_IPV6, GROUP_IPV4},
	.ask = ask,
	.read = read_packet,
	.release = free,
	.details = &(const struct dns_protocol){dns_read_name, dns_read_addresses},
};
