/* SPDX-License-Identifier: MIT */
/* What to send, from where, and how much of it. */
#pragma once

#include <net/ethernet.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "shared.h"
#include "wire/address.h"

struct endpoint {
	struct address address; /* its family is 0 until it is known */
	struct ether_addr mac;
	bool has_mac;
};

struct plan {
	const char *interface; /* NULL if only a pcap is written */
	const char *pcap;
	struct endpoint source;
	struct endpoint target;
	bool is_udp;
	enum ni_qtype qtype;
	enum ni_subject_code subject_code;
	uint8_t subject[SUBJECT_MAX];
	size_t subject_size;
	uint64_t nonce;
	uint64_t count;
	uint64_t rate;    /* per second; 0 is as fast as can be */
	uint64_t threads; /* at most `count`, and at most `rate` */
	uint64_t sources; /* at most `count`; more than one are all made up */
	bool wants_help;
};

enum {
	UDP_DISCARD_PORT = 9,
	/* pktgen sends nothing shorter over IPv6. */
	UDP_FRAME_SIZE = 78,
};

extern const char plan_help[];

/* Fails on wrong usage. */
int plan_parse(struct plan *plan, int argc, char **argv, struct error *error);

/* Checks the interface, and takes from it what the command line left open. */
int plan_use_interface(struct plan *plan, struct error *error);

/* Whether a tc filter writes the frames. pktgen makes UDP from one source by itself. */
static inline bool plan_needs_hooks(const struct plan *plan)
{
	return !plan->is_udp || plan->sources > 1;
}

struct frame plan_frame(const struct plan *plan);

int plan_write_pcap(const struct plan *plan, struct error *error);
