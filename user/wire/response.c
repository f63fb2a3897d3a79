// SPDX-License-Identifier: MIT
#include "wire/response.h"

#include <errno.h>
#include <netinet/icmp6.h>
#include <netinet/ip6.h>
#include <netinet/ip_icmp.h>
#include <string.h>

#include "wire/checksum.h"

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
	struct echo echo;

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
