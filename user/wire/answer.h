/* SPDX-License-Identifier: MIT */
/* What the Data of a reply says. Pure, and safe on any bytes. */
#pragma once

#include "wire/qtypes.h"
#include "wire/request.h"

enum answer_status {
	ANSWER_NONE,
	ANSWER_GIVEN,
	ANSWER_REFUSED,
	ANSWER_UNKNOWN_QTYPE,
	ANSWER_NAME_INSTEAD, /* how the BSDs say that they don't know a Qtype */
	ANSWER_MALFORMED,
	ANSWER_STATUS_COUNT,
};

enum {
	ANSWER_ADDRESSES_MAX = 256, /* more than a 1280-byte reply holds */
	TTL_NONE = -1,              /* the reply gave no meaningful one */
};

struct answer_address {
	struct address address;
	int32_t ttl;
};

/* Its lists mean something only under ANSWER_GIVEN. A zeroed answer is ANSWER_NONE. */
struct answer {
	enum answer_status status;
	bool truncated; /* by the responder, or here at NAMES_MAX or ANSWER_ADDRESSES_MAX */
	bool ambiguous; /* ANSWER_NAME_INSTEAD, but also valid as what was asked for */
	int32_t name_ttl;
	struct name *names;
	size_t name_count;
	struct answer_address *addresses;
	size_t address_count;
	struct qtype_set *qtypes;
};

/* Reads a Node Information or Domain Name reply to a query of this Qtype. */
void answer_read(struct answer *answer, enum ni_qtype qtype, const struct response *response);
void answer_free(struct answer *answer);

/* The bytes that its lists take up. */
size_t answer_size(const struct answer *answer);

/*
 * The same four bytes are the name "mac" and the address 3.109.97.99. An ambiguous answer counts
 * as a name until the node's answer to Node Name shows that it is not the node's name, or that
 * the node keeps its name to itself.
 */
void answer_disambiguate(struct answer *answer, const struct answer *names);

bool answer_has_name(const struct answer *answer, const struct name *subject);
bool answer_has_address(const struct answer *answer, const struct address *address);
