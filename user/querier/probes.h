/* SPDX-License-Identifier: MIT */
/* What a scan still has to ask of each address, going by the rows that it has so far. Pure. */
#pragma once

#include "querier/peers.h"

/*
 * Sets `wanted` in the probes of every record. Returns whether a later call may want more, since NI
 * goes first and some node has not had its time to reply.
 */
bool probes_choose(struct address_records *records, const struct peers *peers,
		   const struct plan *plan, uint64_t now_ns);

/* Whether to send now. The probe then counts as sent. */
bool probe_take(struct probe *probe, const struct plan *plan, uint64_t now_ns);

/* When it is next due or is given up; NEVER_NS if it is over. */
uint64_t probe_next_ns(const struct probe *probe, uint64_t now_ns);
