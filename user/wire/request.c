// SPDX-License-Identifier: MIT
#include "wire/request.h"

#include <errno.h>
#include <netinet/icmp6.h>
#include <netinet/ip6.h>
#include <netinet/ip_icmp.h>
#include <string.h>

#include "wire/checksum.h"

enum {
	DOMAIN_NONCE_OFFSET = offsetof(struct ni_domain_header, identifier),
};

/* The nonce takes the place of the identifier and the sequence number, and runs on as data. */
struct echo_message {
	uint8_t type;
	uint8_t code;
	uint16_t checksum;
	struct nonce nonce;
};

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
	struct echo_message echo = {.type = ICMP6_ECHO_REQUEST, .nonce = request->nonce};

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

/* These move the reply's `data` past a header. Both fail if there is too little left. */
static bool skip(struct response *response, size_t size)
{
	if (response->size < size)
		return false;
	response->data += size;
	response->size -= size;
	return true;
}

static bool take(struct response *response, void *header, size_t size)
{
	if (response->size < size)
		return false;
	memcpy(header, response->data, size);
	return skip(response, size);
}

static bool take_node_information(struct response *response, uint8_t type)
{
	struct ni_header header;

	if (!take(response, &header, sizeof(header)) || header.type != type)
		return false;
	memcpy(&response->nonce, header.nonce, sizeof(header.nonce));
	response->code = header.code;
	response->qtype = ntohs(header.qtype);
	response->flags = ntohs(header.flags);
	response->origin = response->data;
	return true;
}

static bool take_echo(struct response *response)
{
	struct echo_message echo;

	if (!take(response, &echo, sizeof(echo)))
		return false;
	response->nonce = echo.nonce;
	return true;
}

/* The error quotes our query, which had no extension headers. */
static bool take_unreachable6(struct response *response)
{
	struct icmp6_hdr header;
	struct ip6_hdr quoted;

	if (!take(response, &header, sizeof(header)) || !take(response, &quoted, sizeof(quoted)))
		return false;
	if (header.icmp6_code == ICMP6_DST_UNREACH_NOROUTE)
		response->error = ENETUNREACH;
	else
		response->error =
			header.icmp6_code == ICMP6_DST_UNREACH_ADDR ? EHOSTUNREACH : EACCES;
	return quoted.ip6_nxt == IPPROTO_ICMPV6 && take_node_information(response, NI_TYPE_QUERY);
}

static bool read_icmp6(struct response *response)
{
	switch (response->size ? response->data[0] : 0) {
	case ICMP6_ECHO_REPLY:
		response->kind = RESPONSE_ECHO;
		return take_echo(response);
	case ICMP6_DST_UNREACH:
		response->kind = RESPONSE_UNREACHABLE;
		return take_unreachable6(response);
	default:
		response->kind = RESPONSE_NODE_INFORMATION;
		return take_node_information(response, NI_TYPE_REPLY);
	}
}

static bool take_ipv4_header(struct response *response)
{
	struct iphdr header;

	return take(response, &header, sizeof(header)) && header.protocol == IPPROTO_ICMP &&
	       header.ihl * sizeof(uint32_t) >= sizeof(header) &&
	       skip(response, header.ihl * sizeof(uint32_t) - sizeof(header));
}

static bool take_icmp4(struct response *response, uint8_t type)
{
	struct ni_domain_header header;

	response->origin = response->data;
	if (!take(response, &header, sizeof(header)) || header.type != type || header.code)
		return false;
	memcpy(&response->nonce, response->origin + DOMAIN_NONCE_OFFSET, DOMAIN_NONCE_SIZE);
	response->qtype = NI_QTYPE_NAME;
	return true;
}

static bool take_error4(struct response *response)
{
	struct icmphdr header;

	if (!take(response, &header, sizeof(header)))
		return false;
	if (header.code == ICMP_NET_UNREACH)
		response->error = ENETUNREACH;
	else
		response->error = header.code == ICMP_HOST_UNREACH ? EHOSTUNREACH : EACCES;
	if (!take_ipv4_header(response) || !response->size)
		return false;
	/* Linux sends no error about a Domain Name Request, so the echo's has to do. */
	return take_icmp4(response,
			  response->data[0] == ICMP_ECHO ? ICMP_ECHO : NI_TYPE_DOMAIN_REQUEST);
}

static bool read_icmp4(struct response *response)
{
	/* Raw IPv4 sockets get a message before the kernel has looked at its checksum. */
	if (checksum_sum(response->data, response->size) != UINT16_MAX)
		return false;
	if (response->data[0] == ICMP_DEST_UNREACH || response->data[0] == ICMP_TIME_EXCEEDED) {
		response->kind = response->data[0] == ICMP_DEST_UNREACH ? RESPONSE_UNREACHABLE
									: RESPONSE_TIME_EXCEEDED;
		return take_error4(response);
	}
	response->kind = response->data[0] == ICMP_ECHOREPLY ? RESPONSE_ECHO : RESPONSE_DOMAIN_NAME;
	return take_icmp4(response,
			  response->kind == RESPONSE_ECHO ? ICMP_ECHOREPLY : NI_TYPE_DOMAIN_REPLY);
}

bool response_read(struct response *response, int family, const uint8_t *message, size_t size)
{
	*response = (struct response){.data = message, .size = size};
	return family == AF_INET ? read_icmp4(response) : read_icmp6(response);
}

bool response_fits(const struct response *response, const struct request *request,
		   const struct address *source)
{
	if (address_is_multicast(source) || address_is_unspecified(source) ||
	    response->kind == RESPONSE_TIME_EXCEEDED)
		return false;
	/* A firewall that rejects an echo may still let a query through. */
	if (response->kind == RESPONSE_UNREACHABLE)
		return !address_is_multicast(&request->to.address) &&
		       (request->question != QUESTION_ECHO || response->error != EACCES);
	if (response->kind == RESPONSE_ECHO || request->question == QUESTION_ECHO)
		return response->kind == RESPONSE_ECHO && request->question == QUESTION_ECHO;
	if (response->kind == RESPONSE_DOMAIN_NAME)
		return address_equal(source, &request->to.address);
	/*
	 * Any source will do, since the destination may have been anycast. A node that answers
	 * with its name when it does not know a Qtype may also say so in the Qtype field.
	 */
	return response->qtype == question_qtype(request->question) ||
	       response->qtype == NI_QTYPE_NAME;
}
