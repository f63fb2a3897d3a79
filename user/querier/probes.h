/* SPDX-License-Identifier: MIT */
/* The sockets with which an address is pinged or solicited, and what comes back on them. */
#pragma once

#include "querier/arp.h"
#include "querier/transport.h"

struct probes {
	const struct inventory *inventory;
	int icmp6, icmp4, arp; /* or -1 */
	struct icmp_inbox *inbox;
};

struct probe_handlers {
	void (*claim)(const struct claim *claim, void *context);
	/* Any reply or error that has the nonce of an echo of ours. */
	void (*echo)(const struct request *request, const struct response *response,
		     const struct address *source, void *context);
};

struct probes probes_new(const struct inventory *inventory);
void probes_close(struct probes *probes);

/*
 * Opens the sockets that this link needs and that are missing, which takes CAP_NET_RAW. They hear
 * only the link `heard`, unless that is 0.
 */
int probes_open(struct probes *probes, const struct link *link, int heard, struct error *error);

/* Both return 0 or an errno value. An IPv4 `target` is solicited from `own`, by ARP. */
int probes_solicit(const struct probes *probes, const struct link *link, const struct address *own,
		   const struct address *target);
int probes_ping(const struct probes *probes, struct pending *pending, const struct plan *plan,
		const struct address *source, const struct endpoint *to);

void probes_receive(const struct probes *probes, const struct pending *pending,
		    const struct probe_handlers *handlers, void *context);
