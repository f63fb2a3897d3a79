// SPDX-License-Identifier: MIT
#include "querier/dns_sd.h"

#define SERVICE_TYPES "_services._dns-sd._udp.local"

enum {
	/* No reply can make us send more than this many questions after the first. */
	NODE_FOLLOWERS_MAX = 24,
	GROUP_FOLLOWERS_MAX = 64,
	/* Once a scan is enough, and a scan can't take an hour. */
	REPEAT_GAP_MS = 3600 * MS_PER_SECOND,
	RECORDS_SEARCHED_MAX = 64,
};

/* A reply that is being read. */
struct dns_sd_reply {
	struct name_client *client;
	const struct name_query *query;
	const struct name_packet *packet;
	const struct dns_reply *reply;
};

void dns_sd_browse(struct name_client *client, const struct name_query *query,
		   const struct address *to)
{
	struct dns_request request = {
		.question.type = ns_t_ptr,
		.to = *to,
		.gap_ms = REPEAT_GAP_MS,
		.followers = address_is_multicast(to) ? GROUP_FOLLOWERS_MAX : NODE_FOLLOWERS_MAX,
	};

	name_parse(&request.question.name, SERVICE_TYPES, IGNORE_ERROR);
	dns_source_send(client, query, &request);
}

bool dns_sd_has(const struct name_query *query)
{
	const struct dns_request *request = query->data;

	return request->first || request->followers;
}

static void follow(const struct dns_sd_reply *from, struct dns_question question)
{
	struct dns_request *answered = from->query->data;
	struct dns_request *first = answered->first ? answered->first : answered;
	struct dns_request request = {question, first->to, .gap_ms = REPEAT_GAP_MS, .first = first};

	if (first->followed < first->followers && name_is_local(&question.name))
		first->followed += dns_source_send(from->client, from->query, &request);
	if (first->followed == GROUP_FOLLOWERS_MAX)
		notes_add(from->client->notes,
			  "names by DNS-SD may be missing: the link has too many kinds of service");
}

/* A node may advertise the services of others, so whoever gets the claims must check the sender. */
static size_t report_addresses(const struct dns_sd_reply *from, const struct name *host)
{
	struct claim claim = {.at.link = from->packet->link->index,
			      .name = host,
			      .source = from->packet->source,
			      .sender = from->packet->sender,
			      .via_group = true,
			      .of_service = true};
	struct dns_record record = {0};
	size_t count = 0;

	for (size_t i = 0; i < RECORDS_SEARCHED_MAX && dns_next_record(from->reply, &record); i++) {
		if (!record.ttl || !name_equal(&record.owner, host) ||
		    !dns_read_addresses(&record, &claim.at.address, 1))
			continue;
		from->client->report(&claim, from->client->context);
		count++;
	}
	return count;
}

static void read_host(const struct dns_sd_reply *from, const struct name *host)
{
	if (!report_addresses(from, host))
		follow(from, dns_ask_addresses(host, from->query->family));
}

/* Most responders add the records that the next rounds would ask for (RFC 6763, 12). */
static void read_instance(const struct dns_sd_reply *from, const struct name *instance)
{
	struct dns_question question = {*instance, ns_t_srv, 0};
	struct dns_record record = {0};
	struct name host;

	for (size_t i = 0; i < RECORDS_SEARCHED_MAX && dns_next_record(from->reply, &record); i++) {
		if (record.ttl && dns_answers(&record, &question) &&
		    dns_read_name(from->reply, &record, &host)) {
			read_host(from, &host);
			return;
		}
	}
	follow(from, question);
}

void dns_sd_read(struct name_client *client, struct name_query query,
		 const struct name_packet *packet, const struct dns_reply *reply,
		 const struct dns_record *record)
{
	const struct dns_sd_reply from = {client, &query, packet, reply};
	const struct dns_request *request = query.data;
	struct name name;

	if (record->type != ns_t_ptr && record->type != ns_t_srv)
		report_addresses(&from, &record->owner);
	else if (!dns_read_name(reply, record, &name))
		return;
	else if (record->type == ns_t_srv)
		read_host(&from, &name);
	else if (request->first)
		read_instance(&from, &name);
	else
		follow(&from, (struct dns_question){name, ns_t_ptr, 0});
}
