/* SPDX-License-Identifier: MIT */
/* The control plane's side of the limiter in ni_limiter.h. */
#pragma once

#include "fastpath/maps.h"
#include "wire/address.h"

/* In a program's maps, or in the memory of a control plane that has no program. */
struct limiter {
	struct ni_limiter *own;
	struct ni_source_set *sets; /* NI_SOURCE_SETS of them, which other links may share */
};

struct limiter limiter_in(const struct maps *maps, uint32_t entry);

/* Replies per second; 0 is no limit. Other rates than before start with full buckets. */
void limiter_set_rates(const struct limiter *limiter, uint32_t interface, uint32_t source);

/* Pays for one reply. Returns `outcome`, or the limit that stops it. */
enum ni_outcome limiter_check(const struct limiter *limiter, const struct address *source,
			      enum ni_outcome outcome, uint64_t coarse_ns);

/* For a reply that was paid for and not sent. Its source gets nothing back. */
void limiter_refund(const struct limiter *limiter);

/* The form in which the maps hold an address. */
struct ni_ip address_key(const struct address *address);

/* A fresh seed for ni_ip_hash(). */
uint64_t hash_seed(void);
