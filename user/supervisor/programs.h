/* SPDX-License-Identifier: MIT */
/*
 * Which program a link gets, and how large its maps are. A worker's tc links share one. When that
 * no longer suits them, one link gets its successor, and the others follow. An XDP link has its
 * own, since some NICs restart at every swap.
 */
#pragma once

#include "supervisor/served.h"

/* How a link is to be served. */
struct program_request {
	const struct served_link *served;
	const struct profile *profile;
	const struct worker_process *worker;
	enum mode mode;
};

/*
 * The tc program of the worker's links, if there is one with room and with all that this link
 * needs. With `lean`, it must also have no IPv4 code that they all can do without.
 */
struct program *programs_find_shared(const struct program_request *request, bool lean);

/* It has room for the links that would share it, and for those that are about to be served. */
struct program *programs_load(const struct program_request *request, struct error *error);

/* Whether larger maps than those of `program` are due, by a fresh look at the host. */
bool programs_need_room(const struct program_request *request, const struct program *program);

/* Has the other tc links of its worker move to the program that `served` has got. */
void programs_gather(const struct served_link *served);
