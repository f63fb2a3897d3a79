// SPDX-License-Identifier: MIT
#include "rules/reply.h"

#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "wire/checksum.h"
#include "wire/qtypes.h"

/* A body that is being written, and what it describes. */
struct writer {
	struct body *body;
	const struct rulebook *book;
	const struct match *match;
	uint64_t now_ms;
	/* Of a list of addresses. */
	uint16_t scopes;     /* NI_FLAG_COMPAT selects IPv4 */
	size_t address_size; /* 16 puts IPv4 addresses in mapped form */
};

bool body_expires_with(const struct rulebook *book, const struct host_address *address)
{
	return book->node.policy->dialect->ttls && address->expires_ms != EXPIRES_NEVER;
}

/* `own` is NULL where no lifetime is known. */
static void put_ttl(const struct writer *writer, const struct host_address *own)
{
	struct body *body = writer->body;
	uint32_t ttl = 0;

	if (own && writer->book->node.policy->dialect->ttls) {
		uint64_t left_ms = own->expires_ms - MIN(own->expires_ms, writer->now_ms);

		ttl = htonl((uint32_t)MIN(left_ms / MS_PER_SECOND, NI_TTL_MAX));
		body->expires |= body_expires_with(writer->book, own);
	}
	memcpy(&body->data[body->size], &ttl, sizeof(ttl));
	body->size += sizeof(ttl);
}

static void add_address(const struct writer *writer, const struct address *address,
			const struct host_address *own)
{
	size_t size = writer->address_size;
	const uint8_t *bytes = &address->in6.s6_addr[sizeof(address->in6) - size];
	struct body *body = writer->body;

	if (body->flags & NI_FLAG_TRUNCATED || !(address_scope_flag(address) & writer->scopes))
		return;
	for (size_t at = NI_TTL_SIZE; at < body->size; at += NI_TTL_SIZE + size)
		if (memcmp(&body->data[at], bytes, size) == 0)
			return;
	if (body->size + NI_TTL_SIZE + size > NI_DATA_MAX) {
		body->flags |= NI_FLAG_TRUNCATED;
		return;
	}
	put_ttl(writer, own);
	memcpy(&body->data[body->size], bytes, size);
	body->size += size;
}

static void add_link(const struct writer *writer, const struct link *link, int family,
		     bool deprecated)
{
	size_t count;
	const struct host_address *own =
		inventory_addresses(writer->book->node.inventory, link, &count);

	for (size_t i = 0; i < count && !(writer->body->flags & NI_FLAG_TRUNCATED); i++)
		if (own[i].address.family == family && own[i].deprecated == deprecated &&
		    !own[i].temporary)
			add_address(writer, &own[i].address, &own[i]);
}

static void add_own(const struct writer *writer, int family, bool deprecated)
{
	const struct node *node = &writer->book->node;
	const struct link *link = writer->match->link, *end;

	if (!(writer->scopes & (family == AF_INET ? NI_FLAG_COMPAT : ~NI_FLAG_COMPAT)))
		return;
	if (!(writer->body->flags & NI_FLAG_ALL)) {
		end = link + 1;
	} else if (node->hidden && node->policy->hide_other_links) {
		/* The loop would skip all others, and a host may have thousands. */
		link = node->link;
		end = link + 1;
	} else {
		link = node->inventory->links;
		end = link + node->inventory->link_count;
	}
	for (; link < end && !(writer->body->flags & NI_FLAG_TRUNCATED); link++)
		if (link == node->link || !node->hidden ||
		    !node->hidden[link - node->inventory->links])
			add_link(writer, link, family, deprecated);
}

static void add_subject(const struct writer *writer)
{
	const struct match *match = writer->match;

	if (match->proxied) {
		for (size_t i = 0; i < match->proxied->address_count; i++)
			if (!node_hides_address(&writer->book->node, &match->proxied->addresses[i]))
				add_address(writer, &match->proxied->addresses[i], NULL);
		return;
	}
	if (match->address && match->address->temporary) {
		add_address(writer, &match->address->address, match->address);
		return;
	}

	add_own(writer, AF_INET6, false);
	add_own(writer, AF_INET, false);
	add_own(writer, AF_INET6, true);
	add_own(writer, AF_INET, true);
}

static void write_addresses(struct writer *writer, enum ni_kind kind, uint16_t flags)
{
	bool ipv4 = kind == NI_KIND_IPV4;

	writer->body->flags = flags & (ipv4 ? NI_FLAG_ALL : NI_FLAG_ALL | NI_FLAGS_SCOPES);
	writer->scopes = ipv4 ? NI_FLAG_COMPAT : flags & NI_FLAGS_SCOPES;
	writer->address_size = ipv4 ? sizeof(struct in_addr) : sizeof(struct in6_addr);
	if (!ipv4 && !writer->match->proxied && !writer->book->node.policy->dialect->maps_own_ipv4)
		writer->scopes &= ~NI_FLAG_COMPAT;
	add_subject(writer);
}

static void write_names(const struct writer *writer)
{
	const struct proxy_node *proxied = writer->match->proxied;
	const struct node *node = &writer->book->node;
	const struct name *names = proxied ? proxied->names : node->names;
	size_t count = proxied ? proxied->name_count : node->name_count;
	struct body *body = writer->body;

	put_ttl(writer, writer->match->address);
	if (writer->match->address && node->policy->dialect->ttls)
		body->flags = NI_FLAG_TTL_VALID;
	body->size = names_write(names, count, false, body->data, body->size, NI_DATA_MAX).used;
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
	struct writer writer = {body, book, match, .now_ms = now_ms};

	body->flags = 0;
	body->expires = false;
	body->size = 0;
	if (kind == NI_KIND_QTYPES)
		write_qtypes(body, book, flags);
	else if (kind == NI_KIND_NAME)
		write_names(&writer);
	else if (kind == NI_KIND_IPV6 || kind == NI_KIND_IPV4)
		write_addresses(&writer, kind, flags);
	else if (kind == NI_KIND_DOMAIN)
		write_domains(body, &book->node);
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
