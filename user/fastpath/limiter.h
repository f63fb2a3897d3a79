/* SPDX-License-Identifier: MIT */
/* The control plane's side of the limiter in ni_limiter.h. */
#pragma once

#include "ni_limiter.h"
#include "ni_outcomes.h"
#include "wire/address.h"

/* Replies per second; 0 is no limit. */
void limiter_set_rates(struct ni_rates *rates, uint32_t interface, uint32_t source);

/* Pays for one reply. Returns `outcome`, or the limit that stops it. */
enum ni_outcome limiter_check(struct ni_limits *limits, const struct ni_rates *rates,
			      const struct address *source, enum ni_outcome outcome,
			      uint64_t coarse_ns);

/* The form in which the maps hold an address. */
struct ni_ip address_key(const struct address *address);

/* A fresh seed for ni_ip_hash(). */
uint64_t hash_seed(void);
