// SPDX-License-Identifier: MIT
#include "wire/request.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <string.h>

#include "wire/checksum.h"

enum ni_qtype question_qtype(enum question question)
{
	switch (question) {
	case QUESTION_OWN_NAME:
		return NI_QTYPE_NAME;
	case QUESTION_OWN_IPV6:
	case QUESTION_ALL_IPV6:
		return NI_QTYPE_IPV6;
	case QUESTION_OWN_IPV4:
		return NI_QTYPE_IPV4;
	default:
		return (enum ni_qtype)question;
	}
}

static size_t write_echo(const struct request *request, uint8_t *message)
{
	struct echo echo = {.type = ICMP6_ECHO_REQUEST, .nonce = request->nonce};

	memcpy(message, &echo, sizeof(echo));
	return sizeof(echo);
}

/* An echo has the same header as a Domain Name message. */
static size_t write_icmp4(const struct request *request, uint8_t *message)
{
	struct ni_domain_header header = {
		.type = request->question == QUESTION_ECHO ? ICMP_ECHO : NI_TYPE_DOMAIN_REQUEST,
	};

	memcpy((uint8_t *)&header + DOMAIN_NONCE_OFFSET, &request->nonce, DOMAIN_NONCE_SIZE);
	header.checksum = (uint16_t)~checksum_sum(&header, sizeof(header));
	memcpy(message, &header, sizeof(header));
	return sizeof(header);
}

static uint16_t query_flags(enum ni_qtype qtype, uint16_t flags)
{
	switch (qtype) {
	case NI_QTYPE_SUPPORTED:
		return NI_FLAG_COMPRESSED;
	case NI_QTYPE_IPV6:
		return flags;
	case NI_QTYPE_IPV4:
		return flags & NI_FLAG_ALL;
	default:
		return 0;
	}
}

static size_t write_subject(const struct request *request, const struct subject *subject,
			    uint8_t *code, uint8_t *data)
{
	const struct address *address = &subject->address;

	/* A query with no subject has the Code of an empty name. */
	*code = NI_SUBJECT_NAME;
	if (request->question == QUESTION_NOOP || request->question == QUESTION_QTYPES)
		return 0;
	if (request->question >= QUESTION_OWN_NAME || subject->form == SUBJECT_NONE)
		address = &request->to.address;
	else if (subject->form == SUBJECT_NAME)
		return name_write_subject(&subject->name, data);
	*code = address->family == AF_INET ? NI_SUBJECT_IPV4 : NI_SUBJECT_IPV6;
	memcpy(data, address_bytes(address), address_size(address));
	return address_size(address);
}

size_t request_write(const struct request *request, const struct subject *subject, uint16_t flags,
		     uint8_t message[REQUEST_SIZE_MAX])
{
	struct ni_header header = {.type = NI_TYPE_QUERY};
	enum ni_qtype qtype;
	size_t size;

	if (request->to.address.family == AF_INET)
		return write_icmp4(request, message);
	if (request->question == QUESTION_ECHO)
		return write_echo(request, message);
	qtype = question_qtype(request->question);
	if (request->question == QUESTION_ALL_IPV6)
		flags |= NI_FLAG_ALL;
	header.qtype = htons(qtype);
	header.flags = htons(query_flags(qtype, flags));
	memcpy(header.nonce, &request->nonce, sizeof(header.nonce));
	size = write_subject(request, subject, &header.code, message + sizeof(header));
	memcpy(message, &header, sizeof(header));
	return sizeof(header) + size;
}
