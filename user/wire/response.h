/* SPDX-License-Identifier: MIT */
/* The headers of what comes back to a querier: a reply, an echo or an error. Pure. */
#pragma once

#include "wire/request.h"

struct response {
	enum {
		RESPONSE_NODE_INFORMATION,
		RESPONSE_DOMAIN_NAME,
		RESPONSE_ECHO,
		RESPONSE_UNREACHABLE,
		RESPONSE_TIME_EXCEEDED, /* IPv4 only */
	} kind;
	struct nonce nonce;
	int error; /* why the destination is unreachable, as an errno value */
	uint8_t code;
	uint16_t qtype;
	uint16_t flags;
	const uint8_t *origin; /* where compression offsets count from */
	const uint8_t *data;
	size_t size; /* of `data` */
};

/*
 * Reads an ICMP message of this family. Returns
 * false if it can't be a reply to a request of ours. The reply points into `message`.
 */
bool response_read(struct response *response, int family, const uint8_t *message, size_t size);

/* Whether a reply that has the request's nonce is also of a kind that can answer it. */
bool response_fits(const struct response *response, const struct request *request,
		   const struct address *source);
