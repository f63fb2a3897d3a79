/* SPDX-License-Identifier: MIT */
/* Asks by every protocol of the table at once, on one link and no further. Needs no privileges. */
#pragma once

#include "base/notes.h"
#include "querier/protocols.h"
#include "querier/subnets.h"
#include "querier/survey.h"
#include "rules/inventory.h"

enum {
	NAMING_ADDRESSES_MAX = 16, /* kept of one reply */
	NAMING_QUESTIONS_MAX = 32768,
};

struct naming {
	const struct inventory *inventory;
	const struct link *link;
	int fds[2];         /* IPv6 and IPv4; -1 where the link has no such address */
	struct name sought; /* the one name whose addresses are asked for */
	struct asked *asked;
	size_t asked_count, capacity;
	struct index by_id;
	struct notes *troubles;
};

struct naming_reply {
	enum protocol protocol;
	struct address source;
	bool via_group;
	/* The address that was asked about, and its name. */
	struct address about;
	struct name name;
	/* Or the addresses of the name that is sought. */
	struct address addresses[NAMING_ADDRESSES_MAX];
	size_t address_count;
};

/*
 * Takes up to `capacity` questions, at most NAMING_QUESTIONS_MAX. What can't be sent is noted in
 * `troubles`. Close it also on failure.
 */
int naming_open(struct naming *naming, const struct inventory *inventory, const struct link *link,
		size_t capacity, struct notes *troubles, struct error *error);
void naming_close(struct naming *naming);

/* Has a survey call its companion when a reply waits. */
void naming_watch(const struct naming *naming, struct companion *companion);

/* Returns how many packets that took. */
size_t naming_ask_name(struct naming *naming, const struct address *address);
void naming_ask_addresses(struct naming *naming, const struct name *name);

/* Hands over waiting replies that answer a question of ours. */
typedef void naming_handler(const struct naming_reply *reply, void *context);
void naming_receive(struct naming *naming, naming_handler *handler, void *context);

/* The pure part of that: adds what a message says in answer to a question. */
bool naming_read(struct naming_reply *reply, ns_msg *message, const struct dns_question *question);
