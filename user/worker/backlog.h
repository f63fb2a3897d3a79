/* SPDX-License-Identifier: MIT */
/*
 * Bounds the replies that wait in the kernel for neighbour discovery or ARP. Each takes up the
 * socket's send buffer, and its next hop an entry of the neighbour table that can't be evicted.
 * Sources that never answer would use up both, and the second is the whole machine's.
 *
 * While little waits, every reply is admitted, for one system call in 128 replies. Otherwise the
 * kernel is asked about each next hop. One that is resolved is always served, a new one within a
 * budget, and one that has failed before only within a small part of that.
 */
#pragma once

#include "wire/address.h"

/* Of one socket, which must outlast it. All of a family share the budget. */
struct backlog *backlog_open(int fd, int family, int link);
void backlog_close(struct backlog *backlog);

/* Call this before each batch, once all that was admitted has been sent. */
void backlog_review(struct backlog *backlog);

/* Whether a reply may be sent now. */
bool backlog_admit(struct backlog *backlog, const struct address *source,
		   const struct address *destination);
