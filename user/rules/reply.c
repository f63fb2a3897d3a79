// SPDX-License-Identifier: MIT
#include "rules/reply.h"

#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "wire/checksum.h"
#include "wire/qtypes.h"

/* One address list in the making. */
struct listing {
	struct body *body;
	const struct rulebook *book;
	uint16_t scopes;     /* NI_FLAG_COMPAT selects IPv4 */
	size_t address_size; /* 16 puts IPv4 addresses in mapped form */
	uint64_t now_ms;
};

bool body_perishes_with(const struct rulebook *book, const struct host_address *address)
{
	return book->node.policy->dialect->ttls && address->expires_ms != EXPIRES_NEVER;
}

/* `own` is NULL where no lifetime is known. */
static void put_ttl(struct body *body, const struct rulebook *book, const struct host_address *own,
		    uint64_t now_ms)
{
	uint32_t ttl = 0;

	if (own && book->node.policy->dialect->ttls) {
		uint64_t left_ms = own->expires_ms > now_ms ? own->expires_ms - now_ms : 0;

		ttl = htonl((uint32_t)MIN(left_ms / MS_PER_SECOND, NI_TTL_MAX));
		body->perishable |= body_perishes_with(book, own);
	}
	memcpy(&body->data[body->size], &ttl, sizeof(ttl));
	body->size += sizeof(ttl);
}

static void list_address(const struct listing *listing, const struct address *address,
			 const struct host_address *own)
{
	size_t size = listing->address_size;
	const uint8_t *bytes = &address->in6.s6_addr[sizeof(address->in6) - size];
	struct body *body = listing->body;

	if (body->flags & NI_FLAG_TRUNCATED || !(address_scope_flag(address) & listing->scopes))
		return;
	for (size_t at = NI_TTL_SIZE; at < body->size; at += NI_TTL_SIZE + size)
		if (memcmp(&body->data[at], bytes, size) == 0)
			return;
	if (body->size + NI_TTL_SIZE + size > NI_DATA_MAX) {
		body->flags |= NI_FLAG_TRUNCATED;
		return;
	}
	put_ttl(body, listing->book, own, listing->now_ms);
	memcpy(&body->data[body->size], bytes, size);
	body->size += size;
}

static void list_own(const struct listing *listing, const struct host_address *own, size_t count,
		     int family, bool deprecated)
{
	if (!(listing->scopes & (family == AF_INET ? NI_FLAG_COMPAT : ~NI_FLAG_COMPAT)))
		return;
	for (size_t i = 0; i < count && !(listing->body->flags & NI_FLAG_TRUNCATED); i++)
		if (own[i].address.family == family && own[i].deprecated == deprecated &&
		    !own[i].temporary && address_scope_flag(&own[i].address) & listing->scopes &&
		    !node_hides(&listing->book->node, own[i].link))
			list_address(listing, &own[i].address, &own[i]);
}

static void list_subject(const struct listing *listing, const struct match *match)
{
	const struct inventory *inventory = listing->book->node.inventory;
	const struct host_address *own = inventory->addresses;
	size_t count = inventory->address_count;

	if (match->proxied) {
		for (size_t i = 0; i < match->proxied->address_count; i++)
			list_address(listing, &match->proxied->addresses[i], NULL);
		return;
	}
	if (match->address && match->address->temporary) {
		list_address(listing, &match->address->address, match->address);
		return;
	}
	if (!(listing->body->flags & NI_FLAG_ALL))
		own = inventory_addresses(inventory, match->link, &count);
	list_own(listing, own, count, AF_INET6, false);
	list_own(listing, own, count, AF_INET, false);
	list_own(listing, own, count, AF_INET6, true);
	list_own(listing, own, count, AF_INET, true);
}

static void write_ipv6(struct body *body, const struct rulebook *book, uint16_t flags,
		       const struct match *match, uint64_t now_ms)
{
	struct listing listing = {body, book, flags & NI_FLAGS_SCOPES, sizeof(struct in6_addr),
				  now_ms};

	body->flags = flags & (NI_FLAGS_SCOPES | NI_FLAG_ALL);
	if (!match->proxied && !book->node.policy->dialect->maps_own_ipv4)
		listing.scopes &= ~NI_FLAG_COMPAT;
	list_subject(&listing, match);
}

static void write_ipv4(struct body *body, const struct rulebook *book, uint16_t flags,
		       const struct match *match, uint64_t now_ms)
{
	struct listing listing = {body, book, NI_FLAG_COMPAT, sizeof(struct in_addr), now_ms};

	body->flags = flags & NI_FLAG_ALL;
	list_subject(&listing, match);
}

static void write_names(struct body *body, const struct rulebook *book, const struct match *match,
			uint64_t now_ms)
{
	const struct proxy_node *proxied = match->proxied;

	put_ttl(body, book, match->address, now_ms);
	if (match->address && book->node.policy->dialect->ttls)
		body->flags = NI_FLAG_TTL_VALID;
	body->size = names_write(proxied ? proxied->names : book->node.names,
				 proxied ? proxied->name_count : book->node.name_count, false,
				 body->data, body->size, NI_DATA_MAX)
			     .used;
}

static void write_qtypes(struct body *body, const struct rulebook *book, uint16_t flags)
{
	bool compressed = flags & NI_FLAG_COMPRESSED;
	struct qtype_set set = {0};

	/* The draft wants the four lowest bits set, even if policy would refuse those Qtypes. */
	for (uint16_t qtype = 0; qtype < NI_QTYPE_COUNT; qtype++)
		if (qtype <= NI_QTYPE_IPV6 || book->node.policy->qtypes & 1U << qtype)
			qtypes_add(&set, qtype);
	body->size = qtypes_write(&set, &compressed, body->data, NI_DATA_MAX);
	body->flags = compressed ? NI_FLAG_COMPRESSED : 0;
}

static void write_domains(struct body *body, const struct node *node)
{
	/* Here pointers count from the start of the message, so the names are laid out in one. */
	uint8_t message[sizeof(struct ni_domain_header) + NI_DOMAIN_DATA_MAX] = {0};
	size_t packet = MAX(MIN(node->link->mtu, NI_PACKET_MAX), ETH_MIN_MTU);
	size_t end = names_write(node->names, node->name_count, true, message,
				 sizeof(struct ni_domain_header) + NI_TTL_SIZE,
				 packet - NI_IPV4_HEADER_SIZE)
			     .used;

	body->size = end - sizeof(struct ni_domain_header);
	memcpy(body->data, &message[sizeof(struct ni_domain_header)], body->size);
}

void body_write(struct body *body, const struct rulebook *book, enum ni_kind kind, uint16_t flags,
		const struct match *match, uint64_t now_ms)
{
	body->flags = 0;
	body->perishable = false;
	body->size = 0;
	switch (kind) {
	case NI_KIND_QTYPES:
		write_qtypes(body, book, flags);
		break;
	case NI_KIND_NAME:
		write_names(body, book, match, now_ms);
		break;
	case NI_KIND_IPV6:
		write_ipv6(body, book, flags, match, now_ms);
		break;
	case NI_KIND_IPV4:
		write_ipv4(body, book, flags, match, now_ms);
		break;
	case NI_KIND_DOMAIN:
		write_domains(body, &book->node);
		break;
	default:
		break;
	}
}

uint64_t body_names_left_out(const struct node *node)
{
	uint8_t data[NI_DATA_MAX];

	return names_write(node->names, node->name_count, false, data, NI_TTL_SIZE, sizeof(data))
		.left_out;
}

static void assemble(struct reply *reply, const void *header, size_t size, const struct body *body)
{
	memcpy(reply->message, header, size);
	memcpy(&reply->message[size], body->data, body->size);
	reply->size = size + body->size;
}

static void write_node_reply(struct reply *reply, const struct query *query,
			     enum ni_outcome outcome, const struct body *body)
{
	struct ni_header header = {
		.type = NI_TYPE_REPLY,
		.code = ni_reply_code(outcome),
		.qtype = htons(query->qtype),
		.flags = htons(body->flags),
	};

	memcpy(header.nonce, query->nonce, sizeof(header.nonce));
	assemble(reply, &header, sizeof(header), body);
}

static void write_domain_reply(struct reply *reply, const struct query *query,
			       const struct body *body)
{
	struct ni_domain_header header = {.type = NI_TYPE_DOMAIN_REPLY};

	memcpy(&header.identifier, query->nonce, sizeof(header.identifier));
	memcpy(&header.sequence, &query->nonce[sizeof(header.identifier)], sizeof(header.sequence));
	assemble(reply, &header, sizeof(header), body);
	header.checksum = (uint16_t)~checksum_sum(reply->message, reply->size);
	memcpy(reply->message, &header, sizeof(header));
}

void reply_write(struct reply *reply, const struct rulebook *book, const struct query *query,
		 const struct decision *decision, uint64_t now_ms)
{
	/* An error reply has a NOOP's body: no data and no flags. */
	enum ni_kind kind = decision->outcome == NI_ANSWERED ? query->kind : NI_KIND_NOOP;
	struct body body;

	body_write(&body, book, kind, query->flags, &decision->match, now_ms);
	if (query->kind == NI_KIND_DOMAIN)
		write_domain_reply(reply, query, &body);
	else
		write_node_reply(reply, query, decision->outcome, &body);
}
