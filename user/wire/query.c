// SPDX-License-Identifier: MIT
#include "wire/query.h"

#include <string.h>

#include "wire/checksum.h"

static bool is_unicast(const struct address *address)
{
	/* IPv4 also rules out "this network", 0/8, and all from the multicast block up. */
	if (address->family == AF_INET)
		return address_bytes(address)[0] && address_bytes(address)[0] < NI_IPV4_FIRST_GROUP;
	return !address_is_unspecified(address) && !address_is_multicast(address);
}

static bool read_address(struct query *query, int family, const uint8_t *data, size_t size)
{
	if (size != (family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr)))
		return false;
	query->subject.address = address_from(family, data);
	query->subject.form = SUBJECT_ADDRESS;
	return true;
}

static bool read_subject(struct query *query, uint8_t code, const uint8_t *data, size_t size)
{
	switch (code) {
	case NI_SUBJECT_IPV6:
		return read_address(query, AF_INET6, data, size);
	case NI_SUBJECT_IPV4:
		return read_address(query, AF_INET, data, size);
	case NI_SUBJECT_NAME:
		if (!size)
			return query->kind == NI_KIND_QTYPES || query->kind == NI_KIND_OTHER;
		if (!name_read_subject(&query->subject.name, data, size))
			return false;
		query->subject.form = SUBJECT_NAME;
		return true;
	default:
		return false;
	}
}

static bool read_node_query(struct query *query, const uint8_t *message, size_t size)
{
	struct ni_header header;

	if (size < sizeof(header))
		return false;
	memcpy(&header, message, sizeof(header));
	query->qtype = ntohs(header.qtype);
	query->flags = ntohs(header.flags);
	query->kind = ni_kind_of(query->qtype);
	memcpy(query->nonce, header.nonce, sizeof(header.nonce));
	return header.type == NI_TYPE_QUERY &&
	       (query->kind == NI_KIND_NOOP ||
		read_subject(query, header.code, message + sizeof(header), size - sizeof(header)));
}

static bool read_domain_request(struct query *query, const uint8_t *message, size_t size)
{
	const size_t echoed = offsetof(struct ni_domain_header, identifier);
	struct ni_domain_header header;

	query->kind = NI_KIND_DOMAIN;
	if (size < sizeof(header))
		return false;
	memcpy(&header, message, sizeof(header));
	memcpy(query->nonce, message + echoed, sizeof(header) - echoed);
	return header.type == NI_TYPE_DOMAIN_REQUEST && header.code == 0 &&
	       checksum_sum(message, size) == UINT16_MAX;
}

void query_read(struct query *query, const struct address *source,
		const struct address *destination, const uint8_t *message, size_t size)
{
	*query = (struct query){
		.source = *source,
		.destination = *destination,
		.kind = NI_KIND_OTHER,
	};
	if (source->family == AF_INET)
		query->well_formed = read_domain_request(query, message, size);
	else
		query->well_formed = read_node_query(query, message, size);
	if (!is_unicast(source))
		query->well_formed = false;
}
