// SPDX-License-Identifier: MIT
#include "fastpath/answers.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <string.h>
#include <sys/param.h>

#include "rules/reply.h"
#include "wire/checksum.h"

/* Stores what does not fit in the answer itself. */
static uint32_t store_body(struct answer_store *store, const struct body *body)
{
	size_t rest = body->size - MIN(body->size, NI_CELL_SIZE);
	uint32_t count = (uint32_t)howmany(rest, NI_CELL_SIZE);
	uint32_t cell = count ? region_reserve(&store->cells, count) : 0;

	if (count && cell != BLANK) {
		store->bodies[cell + count - 1] = (struct ni_cell){0};
		memcpy(&store->bodies[cell], &body->data[NI_CELL_SIZE], rest);
	}
	return cell;
}

/* Returns where the row starts, or BLANK if it does not fit. */
static uint32_t store_row(struct answer_store *store, const struct ni_answer *row, uint32_t count)
{
	uint32_t start = region_reserve(&store->rows, count);

	if (start != BLANK)
		memcpy(&store->answers[start], row, count * sizeof(*row));
	return start;
}

static struct ni_answer without_reply(enum ni_kind kind, enum ni_outcome outcome)
{
	return (struct ni_answer){.kind = (uint8_t)kind,
				  .outcome = (uint8_t)outcome,
				  .counter = (uint8_t)ni_counter_index(kind, outcome)};
}

static void frame_node_reply(struct ni_answer *answer, size_t body_size)
{
	uint16_t length = htons((uint16_t)(sizeof(struct ni_header) + body_size));
	const struct ip6_hdrctl ip = {htonl(6U << 28), length, IPPROTO_ICMPV6, NI_HOP_LIMIT};
	const uint16_t with_pseudo_header[] = {answer->sum, length, htons(IPPROTO_ICMPV6)};

	memcpy(answer->ip_start, &ip, sizeof(answer->ip_start));
	answer->frame_size = ETH_HLEN + NI_IPV6_HEADER_SIZE + ntohs(length);
	answer->sum = checksum_sum(with_pseudo_header, sizeof(with_pseudo_header));
}

static void frame_domain_reply(struct ni_answer *answer, size_t body_size)
{
	size_t length = sizeof(struct iphdr) + sizeof(struct ni_domain_header) + body_size;
	/* A datagram that can't be fragmented needs no identification (RFC 6864). */
	const struct iphdr ip = {
		.version = IPVERSION,
		.ihl = sizeof(ip) / sizeof(uint32_t),
		.tot_len = htons((uint16_t)length),
		.frag_off = htons(IP_DF),
	};

	memcpy(answer->ip_start, &ip, sizeof(answer->ip_start));
	answer->frame_size = (uint16_t)(ETH_HLEN + length);
}

static struct ni_answer with_reply(enum ni_kind kind, enum ni_outcome outcome,
				   const struct body *body, uint32_t cell)
{
	uint8_t type = kind == NI_KIND_DOMAIN ? NI_TYPE_DOMAIN_REPLY : NI_TYPE_REPLY;
	const uint16_t words[] = {htons((uint16_t)(type << 8 | ni_reply_code(outcome))),
				  htons(body->flags), checksum_sum(body->data, body->size)};
	struct ni_answer answer = without_reply(kind, body->expires ? NI_PASSED : outcome);

	memcpy(answer.type_and_code, &words[0], sizeof(answer.type_and_code));
	answer.flags = htons(body->flags);
	answer.sum = checksum_sum(words, sizeof(words));
	answer.cell = cell;
	memcpy(&answer.body, body->data, MIN(body->size, NI_CELL_SIZE));
	if (kind == NI_KIND_DOMAIN)
		frame_domain_reply(&answer, body->size);
	else
		frame_node_reply(&answer, body->size);
	return answer;
}

static struct ni_answer prepare(struct answer_store *store, const struct rulebook *book,
				enum ni_kind kind, bool allowed)
{
	/* Stands for every address that never expires. */
	static const struct host_address lasting = {.expires_ms = EXPIRES_NEVER};
	const struct match match = {.link = book->node.link, .address = &lasting};
	enum ni_outcome outcome = rulebook_judge(book, kind, allowed);
	struct ni_answer answer = without_reply(kind, ni_is_reply(outcome) ? NI_PASSED : outcome);
	struct body body = {0};

	if (outcome == NI_ANSWERED && (kind == NI_KIND_IPV6 || kind == NI_KIND_IPV4)) {
		answer.by_subject = true;
		return answer;
	}
	/* Supported Qtypes has two forms, and is too rare to be worth a choice in XDP. */
	if (!ni_is_reply(outcome) || (outcome == NI_ANSWERED && kind == NI_KIND_QTYPES))
		return answer;
	if (outcome == NI_ANSWERED)
		body_write(&body, book, kind, 0, &match, 0);
	answer = with_reply(kind, outcome, &body, store_body(store, &body));
	answer.by_subject = outcome == NI_ANSWERED && kind == NI_KIND_NAME;
	if (kind == NI_KIND_DOMAIN && book->node.link->ethernet)
		answer.frame_size = MAX(answer.frame_size, ETH_ZLEN);
	return answer.cell != BLANK ? answer : without_reply(kind, NI_PASSED);
}

void answers_store_kinds(struct answer_store *store, const struct rulebook *book,
			 struct ni_host *host)
{
	for (enum ni_source_class source = 0; source < NI_CLASS_COUNT; source++) {
		struct ni_answer row[NI_KIND_COUNT];

		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			row[kind] =
				source == NI_CLASS_CORRUPT
					? without_reply(kind, NI_MALFORMED)
					: prepare(store, book, kind, source == NI_CLASS_ALLOWED);
		if (source == NI_CLASS_ALLOWED)
			memcpy(host->welcome, row, sizeof(row));
		host->kind_rows[source] = store_row(store, row, NI_KIND_COUNT);
	}
}

/* The same list, for a query that also asks for scopes in which there is no address. */
static struct ni_answer with_scopes(struct ni_answer answer, size_t column)
{
	const uint16_t words[] = {answer.sum, htons((uint16_t)(column << NI_SCOPES_SHIFT))};

	answer.flags |= words[1];
	answer.sum = checksum_sum(words, sizeof(words));
	return answer;
}

uint32_t answers_store_lists(struct answer_store *store, const struct rulebook *book,
			     const struct link *link)
{
	const struct match match = {.link = link};
	struct ni_answer row[NI_COLUMNS];
	size_t empty = 0; /* a column's number has a bit for each scope */
	bool complete = true;
	struct body body;
	uint32_t start;

	for (size_t i = 0; i < NI_COLUMNS; i++) {
		enum ni_kind kind = i == NI_COLUMN_IPV4 ? NI_KIND_IPV4 : NI_KIND_IPV6;

		if (i & empty) {
			row[i] = with_scopes(row[i & ~empty], i & empty);
			continue;
		}
		body_write(&body, book, kind,
			   (uint16_t)((link ? 0 : NI_FLAG_ALL) | i << NI_SCOPES_SHIFT), &match, 0);
		row[i] = with_reply(kind, NI_ANSWERED, &body, store_body(store, &body));
		complete &= row[i].cell != BLANK;
		if (!body.size)
			empty |= i;
	}
	start = store_row(store, row, NI_COLUMNS);
	return complete ? start : BLANK;
}
