// SPDX-License-Identifier: MIT
#include "unit/asking.h"

#include <arpa/inet.h>
#include <stdio.h>

struct sample node;

int node_setup(void **state)
{
	(void)state;
	sample_init(&node);
	return 0;
}

int node_teardown(void **state)
{
	(void)state;
	sample_free(&node);
	return 0;
}

static size_t write_subject(uint8_t *code, uint8_t *data, const char *text)
{
	struct name name;

	*code = NI_SUBJECT_IPV6;
	if (inet_pton(AF_INET6, text, data) == 1)
		return sizeof(struct in6_addr);
	*code = NI_SUBJECT_IPV4;
	if (inet_pton(AF_INET, text, data) == 1)
		return sizeof(struct in_addr);
	*code = NI_SUBJECT_NAME;
	if (strcmp(text, NO_SUBJECT) == 0)
		return 0;
	name = name_of(text);
	return name_write_subject(&name, data);
}

static void read_question(struct query *query, const struct question *question)
{
	const char *to = question->to ? question->to : "fe80::1";
	struct address source = address_of(question->from ? question->from : "fe80::2");
	struct address destination = address_of(to);
	struct {
		struct ni_header header;
		uint8_t data[NAME_SUBJECT_MAX];
	} message = {.header = {.type = NI_TYPE_QUERY,
				.qtype = htons(question->qtype),
				.flags = htons(question->flags),
				.nonce = NONCE}};
	size_t size = write_subject(&message.header.code, message.data,
				    question->subject ? question->subject : to);

	if (destination.family == AF_INET)
		query_read(query, &source, &destination, LITERAL(DOMAIN_REQUEST));
	else
		query_read(query, &source, &destination, (const uint8_t *)&message,
			   sizeof(message.header) + size);
}

static void write_list(struct answer *answer, int family, size_t address_size)
{
	FILE *out = fmemopen(answer->list, sizeof(answer->list), "w");

	assert_int_equal(answer->size % (NI_TTL_SIZE + address_size), 0);
	for (size_t at = 0; at < answer->size; at += NI_TTL_SIZE + address_size) {
		char text[INET6_ADDRSTRLEN];
		uint32_t ttl;

		memcpy(&ttl, &answer->data[at], sizeof(ttl));
		inet_ntop(family, &answer->data[at + NI_TTL_SIZE], text, sizeof(text));
		fprintf(out, "%s%s", at ? " " : "", text);
		if (ttl)
			fprintf(out, "@%u", ntohl(ttl));
	}
	fclose(out);
}

static void take_apart(struct answer *answer, uint16_t qtype)
{
	struct ni_header header;

	assert_in_range(answer->reply.size, sizeof(header), NI_MESSAGE_MAX);
	memcpy(&header, answer->reply.message, sizeof(header));
	assert_int_equal(header.type, NI_TYPE_REPLY);
	assert_int_equal(ntohs(header.qtype), qtype);
	assert_bytes(header.nonce, sizeof(header.nonce), NONCE);
	answer->code = header.code;
	answer->flags = ntohs(header.flags);
	answer->data = &answer->reply.message[sizeof(header)];
	answer->size = answer->reply.size - sizeof(header);
	if (header.code == NI_REPLY_SUCCESS)
		answer->list[0] = '\0';
	if (qtype == IPV6 && answer->size)
		write_list(answer, AF_INET6, sizeof(struct in6_addr));
	if (qtype == IPV4 && answer->size)
		write_list(answer, AF_INET, sizeof(struct in_addr));
}

const struct answer *ask(struct question question)
{
	const struct rulebook *book = sample_book(&node);
	static struct answer answer;
	struct query query;

	read_question(&query, &question);
	answer = (struct answer){
		.decision = rulebook_decide(book, &query, question.anycast),
		.list = "(not answered)",
	};
	if (!ni_is_reply(answer.decision.outcome))
		return &answer;
	reply_write(&answer.reply, book, &query, &answer.decision, question.now_ms);
	if (query.kind != NI_KIND_DOMAIN)
		take_apart(&answer, question.qtype);
	return &answer;
}
