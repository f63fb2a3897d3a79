// SPDX-License-Identifier: MIT
#include "fastpath/answers.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <string.h>
#include <sys/param.h>

#include "rules/body.h"
#include "wire/checksum.h"

static bool has_room(const struct shelf *shelf)
{
	return shelf->needed <= shelf->capacity;
}

/* The place is real only if the shelf still has room afterwards. */
static uint32_t reserve(struct shelf *shelf, uint32_t count)
{
	shelf->needed += count;
	return shelf->first + shelf->needed - count;
}

/* Stores what does not fit in the answer itself. */
static uint32_t store_body(struct answer_writer *writer, const struct body *body)
{
	size_t rest = body->size - MIN(body->size, NI_CELL_SIZE);
	uint32_t count = (uint32_t)howmany(rest, NI_CELL_SIZE);
	uint32_t cell = reserve(&writer->cell_shelf, count);

	if (count && has_room(&writer->cell_shelf)) {
		memcpy(&writer->bodies[cell - writer->cell_shelf.first], &body->data[NI_CELL_SIZE],
		       rest);
	}
	return cell;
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
	answer->frame_size = (uint16_t)MAX(ETH_HLEN + length, ETH_ZLEN);
}

static struct ni_answer with_reply(enum ni_kind kind, enum ni_outcome outcome,
				   const struct body *body, uint32_t cell)
{
	uint8_t type = kind == NI_KIND_DOMAIN ? NI_TYPE_DOMAIN_REPLY : NI_TYPE_REPLY;
	const uint16_t words[] = {htons((uint16_t)(type << 8 | ni_reply_code(outcome))),
				  htons(body->flags), checksum_sum(body->data, body->size)};
	struct ni_answer answer = without_reply(kind, body->perishable ? NI_PASSED : outcome);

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

static struct ni_answer prepare(struct answer_writer *writer, enum ni_kind kind, bool welcome)
{
	/* Stands for every address that never expires. */
	static const struct host_address lasting = {.expires_ms = EXPIRES_NEVER};
	const struct match match = {.link = writer->book->node.link, .address = &lasting};
	enum ni_outcome outcome = rulebook_judge(writer->book, kind, welcome);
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
		body_write(&body, writer->book, kind, 0, &match, 0);
	answer = with_reply(kind, outcome, &body, store_body(writer, &body));
	answer.by_subject = outcome == NI_ANSWERED && kind == NI_KIND_NAME;
	return has_room(&writer->cell_shelf) ? answer : without_reply(kind, NI_PASSED);
}

/* Many choices of scopes list the same addresses, and share their cells. */
static uint32_t place_body(struct answer_writer *writer, const struct body *bodies,
			   const struct ni_answer *row, size_t column)
{
	const struct body *body = &bodies[column];

	for (size_t i = 0; i < column; i++)
		if (bodies[i].size == body->size &&
		    memcmp(bodies[i].data, body->data, body->size) == 0)
			return row[i].cell;
	return store_body(writer, body);
}

static uint32_t write_row(struct answer_writer *writer, const struct link *link, uint16_t all)
{
	uint32_t start = reserve(&writer->answer_shelf, NI_COLUMNS);
	const struct match match = {.link = link};
	struct ni_answer row[NI_COLUMNS];
	struct body bodies[NI_COLUMNS];

	for (size_t i = 0; i < NI_COLUMNS; i++) {
		enum ni_kind kind = i == NI_COLUMN_IPV4 ? NI_KIND_IPV4 : NI_KIND_IPV6;

		body_write(&bodies[i], writer->book, kind, (uint16_t)(all | i << NI_SCOPES_SHIFT),
			   &match, 0);
		row[i] = with_reply(kind, NI_ANSWERED, &bodies[i],
				    place_body(writer, bodies, row, i));
	}
	if (!has_room(&writer->answer_shelf) || !has_room(&writer->cell_shelf))
		return BLANK_ROW;
	memcpy(&writer->answers[start - writer->answer_shelf.first], row, sizeof(row));
	return start;
}

void answers_write_kinds(struct answer_writer *writer, struct ni_host *host)
{
	for (enum ni_standing standing = 0; standing < NI_STANDING_COUNT; standing++) {
		uint32_t start = reserve(&writer->answer_shelf, NI_KIND_COUNT);
		struct ni_answer row[NI_KIND_COUNT];

		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			row[kind] = standing == NI_CORRUPT
					    ? without_reply(kind, NI_MALFORMED)
					    : prepare(writer, kind, standing == NI_WELCOME);
		if (standing == NI_WELCOME)
			memcpy(host->welcome, row, sizeof(row));
		host->kind_rows[standing] = has_room(&writer->answer_shelf) ? start : BLANK_ROW;
		if (has_room(&writer->answer_shelf))
			memcpy(&writer->answers[start - writer->answer_shelf.first], row,
			       sizeof(row));
	}
}

uint32_t answers_write_node(struct answer_writer *writer)
{
	return write_row(writer, writer->book->node.link, NI_FLAG_ALL);
}

uint32_t answers_write_link(struct answer_writer *writer, const struct link *link)
{
	return write_row(writer, link, 0);
}
