/* SPDX-License-Identifier: MIT */
/*
 * Made-up source addresses, for the tc programs and the driver alike.
 *
 * They differ from a base address only in the last 32 bits, so they keep its scope and its subnet.
 * They are scattered, since the addresses next to a real one are often real too.
 */
#pragma once

#include <linux/types.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>

/* Their product is 1 in 32 bits, so each undoes the other, and no two numbers share an address. */
#define SCATTER 0x9e3779b1U
#define GATHER 0x0e8b2f51U

enum {
	LAST_WORD = 3,
};

/* The addresses with `count` numbers from `first` on. */
struct made_up {
	__be32 base[LAST_WORD + 1];
	__u32 first, count;
};

static inline __be32 last_word_of(const struct made_up *made_up, __u32 number)
{
	return made_up->base[LAST_WORD] ^ bpf_htonl(number * SCATTER);
}

static inline __u32 number_of(const struct made_up *made_up, __be32 last_word)
{
	return bpf_ntohl(made_up->base[LAST_WORD] ^ last_word) * GATHER;
}

static inline bool is_made_up(const struct made_up *made_up, const __be32 *address)
{
	return number_of(made_up, address[LAST_WORD]) - made_up->first < made_up->count &&
	       address[0] == made_up->base[0] && address[1] == made_up->base[1] &&
	       address[2] == made_up->base[2];
}
