/* SPDX-License-Identifier: MIT */
/* One link in the worker, under one profile and one program. A change of either makes another. */
#pragma once

#include "worker/responder.h"
#include "worker/status.h"

/* What all links of a worker share. */
struct workplace {
	struct event_base *loop;
	struct view view;
	struct schedule schedule;
	int news; /* the socket for struct news */
};

struct served;

/* Carries out ORDER_PREPARE, and takes over the descriptors. `present` may be NULL. */
struct served *served_prepare(struct workplace *place, const struct order *order,
			      int fds[LINK_FD_COUNT], const struct served *present,
			      struct error *error);

/* Starts to answer in the place of `previous`, which may be NULL, and is freed. */
void served_commit(struct served *served, struct served *previous, const struct order *order,
		   struct warnings *warnings);

/* The lease is left to run, since another worker may be about to renew it. */
void served_free(struct served *served);

int served_link(const struct served *served);
void served_take_facts(struct served *served, const struct link_facts *facts);

/* Call this well within each lease, after the view has caught up. */
void served_tick(struct served *served);
