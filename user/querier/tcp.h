/* SPDX-License-Identifier: MIT */
/* One message and its reply over TCP, each after its length as in DNS. Nothing leaves the link. */
#pragma once

#include "base/loop.h"
#include "wire/request.h"

enum {
	TCP_EXCHANGES_MAX = 64,
};

/* Starts zeroed, but for the first three. */
struct tcp_exchanges {
	struct event_base *loop;
	void (*on_reply)(void *context, const struct endpoint *sender, uint16_t port,
			 const uint8_t *bytes, size_t size);
	void *context;
	struct tcp_exchange *open[TCP_EXCHANGES_MAX];
};

/* Returns 0, EAGAIN if too many are open, or another errno value. A node has a second to reply. */
int tcp_ask(struct tcp_exchanges *all, const struct endpoint *to, uint16_t port,
	    const void *message, size_t size);

void tcp_close_all(struct tcp_exchanges *all);
