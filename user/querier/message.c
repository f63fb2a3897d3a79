// SPDX-License-Identifier: MIT
#include "querier/message.h"

#include <errno.h>
#include <netinet/icmp6.h>
#include <netinet/ip6.h>
#include <netinet/ip_icmp.h>
#include <string.h>

#include "wire/checksum.h"

/* The nonce takes the place of the identifier and the sequence number, and runs on as data. */
struct echo {
	uint8_t type;
	uint8_t code;
	uint16_t checksum;
	struct nonce nonce;
};

enum {
	DOMAIN_NONCE_OFFSET = offsetof(struct ni_domain_header, identifier),
};

const char *const question_names[NI_QTYPE_COUNT] = {
	[QUESTION_NOOP] = "noop", [QUESTION_QTYPES] = "qtypes", [QUESTION_NAME] = "name",
	[QUESTION_IPV6] = "ipv6", [QUESTION_IPV4] = "ipv4",
};

enum ni_qtype question_qtype(enum question question)
{
	if (question == QUESTION_OWN_NAME)
		return NI_QTYPE_NAME;
	return question == QUESTION_OWN_IPV6 ? NI_QTYPE_IPV6 : (enum ni_qtype)question;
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
	bool own = request->question == QUESTION_OWN_NAME || request->question == QUESTION_OWN_IPV6;
	const struct address *address = &subject->address;

	/* A query with no subject has the Code of an empty name. */
	*code = NI_SUBJECT_NAME;
	if (request->question == QUESTION_NOOP || request->question == QUESTION_QTYPES)
		return 0;
	if (own || subject->kind == SUBJECT_DESTINATION)
		address = &request->to.address;
	else if (subject->kind == SUBJECT_NAME)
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
	header.qtype = htons(qtype);
	header.flags = htons(query_flags(qtype, flags));
	memcpy(header.nonce, &request->nonce, sizeof(header.nonce));
	size = write_subject(request, subject, &header.code, message + sizeof(header));
	memcpy(message, &header, sizeof(header));
	return sizeof(header) + size;
}

/* These move the reply's `data` past a header. Both fail if there is too little left. */
static bool skip(struct reply *reply, size_t size)
{
	if (reply->size < size)
		return false;
	reply->data += size;
	reply->size -= size;
	return true;
}

static bool take(struct reply *reply, void *header, size_t size)
{
	if (reply->size < size)
		return false;
	memcpy(header, reply->data, size);
	return skip(reply, size);
}

static bool take_node_information(struct reply *reply, uint8_t type)
{
	struct ni_header header;

	if (!take(reply, &header, sizeof(header)) || header.type != type)
		return false;
	memcpy(&reply->nonce, header.nonce, sizeof(header.nonce));
	reply->code = header.code;
	reply->qtype = ntohs(header.qtype);
	reply->flags = ntohs(header.flags);
	reply->origin = reply->data;
	return true;
}

static bool take_echo(struct reply *reply)
{
	struct echo echo;

	if (!take(reply, &echo, sizeof(echo)))
		return false;
	reply->nonce = echo.nonce;
	return true;
}

/* The error quotes our query, which had no extension headers. */
static bool take_unreachable6(struct reply *reply)
{
	struct icmp6_hdr header;
	struct ip6_hdr quoted;

	if (!take(reply, &header, sizeof(header)) || !take(reply, &quoted, sizeof(quoted)))
		return false;
	if (header.icmp6_code == ICMP6_DST_UNREACH_NOROUTE)
		reply->error = ENETUNREACH;
	else
		reply->error = header.icmp6_code == ICMP6_DST_UNREACH_ADDR ? EHOSTUNREACH : EACCES;
	return quoted.ip6_nxt == IPPROTO_ICMPV6 && take_node_information(reply, NI_TYPE_QUERY);
}

static bool read_icmp6(struct reply *reply)
{
	switch (reply->size ? reply->data[0] : 0) {
	case ICMP6_ECHO_REPLY:
		reply->kind = REPLY_ECHO;
		return take_echo(reply);
	case ICMP6_DST_UNREACH:
		reply->kind = REPLY_UNREACHABLE;
		return take_unreachable6(reply);
	default:
		reply->kind = REPLY_NODE_INFORMATION;
		return take_node_information(reply, NI_TYPE_REPLY);
	}
}

static bool take_ipv4_header(struct reply *reply)
{
	struct iphdr header;

	return take(reply, &header, sizeof(header)) && header.protocol == IPPROTO_ICMP &&
	       header.ihl * sizeof(uint32_t) >= sizeof(header) &&
	       skip(reply, header.ihl * sizeof(uint32_t) - sizeof(header));
}

static bool take_icmp4(struct reply *reply, uint8_t type)
{
	struct ni_domain_header header;

	reply->origin = reply->data;
	if (!take(reply, &header, sizeof(header)) || header.type != type || header.code)
		return false;
	memcpy(&reply->nonce, reply->origin + DOMAIN_NONCE_OFFSET, DOMAIN_NONCE_SIZE);
	reply->qtype = NI_QTYPE_NAME;
	return true;
}

static bool take_unreachable4(struct reply *reply)
{
	struct icmphdr header;

	if (!take(reply, &header, sizeof(header)))
		return false;
	if (header.code == ICMP_NET_UNREACH)
		reply->error = ENETUNREACH;
	else
		reply->error = header.code == ICMP_HOST_UNREACH ? EHOSTUNREACH : EACCES;
	if (!take_ipv4_header(reply) || !reply->size)
		return false;
	/* Linux sends no error about a Domain Name Request, so the echo's has to do. */
	return take_icmp4(reply, reply->data[0] == ICMP_ECHO ? ICMP_ECHO : NI_TYPE_DOMAIN_REQUEST);
}

static bool read_ipv4(struct reply *reply)
{
	/* Raw IPv4 sockets get a message before the kernel has looked at its checksum. */
	if (!take_ipv4_header(reply) || checksum_sum(reply->data, reply->size) != UINT16_MAX)
		return false;
	if (reply->data[0] == ICMP_DEST_UNREACH) {
		reply->kind = REPLY_UNREACHABLE;
		return take_unreachable4(reply);
	}
	reply->kind = reply->data[0] == ICMP_ECHOREPLY ? REPLY_ECHO : REPLY_DOMAIN_NAME;
	return take_icmp4(reply, reply->kind == REPLY_ECHO ? ICMP_ECHOREPLY : NI_TYPE_DOMAIN_REPLY);
}

bool reply_read(struct reply *reply, int family, const uint8_t *packet, size_t size)
{
	*reply = (struct reply){.data = packet, .size = size};
	return family == AF_INET ? read_ipv4(reply) : read_icmp6(reply);
}

bool reply_fits(const struct reply *reply, const struct request *request,
		const struct address *source)
{
	if (address_is_multicast(source) || address_is_unspecified(source))
		return false;
	/* A firewall that rejects an echo may still let a query through. */
	if (reply->kind == REPLY_UNREACHABLE)
		return !address_is_multicast(&request->to.address) &&
		       (request->question != QUESTION_ECHO || reply->error != EACCES);
	if (reply->kind == REPLY_ECHO || request->question == QUESTION_ECHO)
		return reply->kind == REPLY_ECHO && request->question == QUESTION_ECHO;
	if (reply->kind == REPLY_DOMAIN_NAME)
		return address_equal(source, &request->to.address);
	/*
	 * Any source will do, since the destination may have been anycast. A node that answers
	 * with its name when it does not know a Qtype may also say so in the Qtype field.
	 */
	return reply->qtype == question_qtype(request->question) || reply->qtype == NI_QTYPE_NAME;
}
