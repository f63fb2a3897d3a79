/* SPDX-License-Identifier: MIT */
/*
 * Queries whose replies must wait. It keeps the query and not the reply, so that a reply tells the
 * truth as of when it leaves. It holds no pointers, and lives in the state file across restarts.
 */
#pragma once

#include "host/icmp_socket.h"
#include "ipc/state.h"

/* Empties a queue that is not sound. Its last owner may have been killed, and had no privileges. */
void delay_queue_check(struct delay_queue *queue);

/* Gives back the memory of a queue that has emptied. */
void delay_queue_trim(struct delay_queue *queue);

/* Returns false if the queue or its disk is full, or the source has had its share. */
bool delay_queue_add(struct delay_queue *queue, const struct icmp_packet *packet, uint64_t due_ms);

/* When the first query is due, or UINT64_MAX. */
uint64_t delay_queue_next(const struct delay_queue *queue);

/* Removes one query that is due, if there is one. */
bool delay_queue_take(struct delay_queue *queue, uint64_t now_ms, struct delayed_query *query);
