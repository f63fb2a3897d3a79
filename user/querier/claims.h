/* SPDX-License-Identifier: MIT */
/* Who claims an address or a name, and what the claims about each address add up to. Pure. */
#pragma once

#include "base/index.h"
#include "wire/request.h"

enum {
	RECORDS_MAX = 16384,
	RECORD_MACS_MAX = 4,
	RECORD_SERVICE_NAMES_MAX = 8,
};

/* Whether an address is that of the node behind its MAC. From the weakest finding up. */
enum ownership {
	OWNERSHIP_UNKNOWN,
	OWNERSHIP_PROXIED, /* there are signs that the node answers for another */
	OWNERSHIP_PROVEN,  /* it replied to a packet that no router would have passed on */
};

/* One statement by any protocol. What that does not tell is zeroed. Its pointers are borrowed. */
struct claim {
	/* What is claimed: an address, a name, or that the two go together. */
	struct endpoint at;
	const struct name *name;

	/* By ARP, NDP or the neighbour table. */
	const uint8_t *mac;
	bool cached; /* it is from the table, and may be out of date */
	bool router;
	enum ownership ownership;

	/* By a source of names. */
	const struct name_source *source;
	struct address sender;
	bool via_group;  /* other nodes than the one at the address could have answered */
	bool of_service; /* it is a service's host, which an application may make up */

	/* By a node that has been identified. */
	const struct peer *peer;
};

typedef void claim_handler(const struct claim *claim, void *context);

/* Something that a scan asks of an address, and asks again. It starts zeroed. */
struct probe {
	bool wanted;
	unsigned int tries;
	uint64_t due_ns;
};

struct given_name {
	const struct name_source *source;
	struct name name;
	bool of_service;
};

/* All that is known of one address on one link, apart from NI's answers. */
struct address_record {
	struct endpoint at;
	uint64_t first_seen_ns;
	struct {
		uint8_t mac[ETH_ALEN];
		bool router;
	} claimants[RECORD_MACS_MAX];
	size_t claimant_count;
	uint8_t last_mac[ETH_ALEN];
	bool fresh; /* the claimants have answered for it, and are not from the neighbour table */
	enum ownership ownership;
	bool echoed;
	bool echoed_to_all; /* it replied to an echo to all nodes */
	bool echoed_twice;  /* to the same one */
	struct nonce last_echo;
	struct given_name *names;
	size_t name_count;

	/* A scan's progress. */
	bool swept;
	bool probed; /* by ARP from 0.0.0.0, since it can't be pinged */
	bool in_ni_list;
	bool contacted; /* by unicast */
	struct probe check, name_probe;
};

/* Starts zeroed. */
struct address_records {
	struct address_record **list;
	size_t count;
	bool overflowed;
	struct index by_endpoint;
};

void records_free(struct address_records *records);

/* Both may return NULL. records_add() also finds. A record never moves. */
struct address_record *records_find(const struct address_records *records,
				    const struct endpoint *at);
struct address_record *records_add(struct address_records *records, const struct endpoint *at,
				   uint64_t now_ns);

/* A fresh MAC replaces a cached one. Of a source's names the first stays, and those of services. */
void record_note_claim(struct address_record *record, const struct claim *claim);
void record_note_ownership(struct address_record *record, enum ownership ownership);
void record_note_echo(struct address_record *record, const struct request *request);

/* The best name that this source gave, or NULL. */
const struct given_name *record_name(const struct address_record *record,
				     const struct name_source *source);

static inline bool record_is_contested(const struct address_record *record)
{
	return record->claimant_count > 1;
}

/* Whether they are one address, or each has one MAC and that is the same. */
bool records_are_one_node(const struct address_record *a, const struct address_record *b);
