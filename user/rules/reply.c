// SPDX-License-Identifier: MIT
#include "rules/reply.h"

#include <string.h>

#include "rules/body.h"
#include "wire/checksum.h"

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
