/* SPDX-License-Identifier: MIT */
/* The kernel's pktgen, through /proc/net/pktgen. */
#pragma once

#include "plan.h"

struct generator {
	const struct plan *plan;
	int control;
	int lock;
	unsigned int threads; /* how many have been given the interface */
};

struct offered {
	uint64_t frames;
	uint64_t ns;
};

/* Fails if there is no pktgen, or if it is in use: starting it would start others' jobs too. */
int generator_open(struct generator *generator, const struct plan *plan, struct error *error);

/* Makes UDP packets with the priority `mark` and room for the plan's frame. */
int generator_configure(struct generator *generator, uint32_t mark, struct error *error);

/* Returns when all is sent, or when a signal has come and pktgen has stopped. */
int generator_run(const struct generator *generator, struct offered *offered, struct error *error);

void generator_close(struct generator *generator);
