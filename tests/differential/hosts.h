/* SPDX-License-Identifier: MIT */
/* Random hosts. Their addresses come from a small pool, so that they meet in every way. */
#pragma once

#include "fastpath/tables.h"
#include "unit/sample.h"

enum {
	HOST_LINKS = 8,
	HOST_PROFILES = 3,
};

struct host {
	struct inventory inventory;
	struct sample profiles[HOST_PROFILES]; /* for their policies, names and proxies */
	bool hidden[HOST_PROFILES][HOST_LINKS];
};

struct address pool_address(int family);

void host_init(struct host *host, bool icmp4);
void host_free(struct host *host);

/* Opens `book` with random settings for the link at that place in the inventory. */
struct tables_input host_serve(const struct host *host, size_t place, struct rulebook *book);
