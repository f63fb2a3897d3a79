/* SPDX-License-Identifier: MIT */
/* Keeps one link's rule book in step with the host. */
#pragma once

#include "rules/rulebook.h"
#include "worker/profile_copy.h"

/* For others to read. */
struct model {
	struct view *view;
	struct profile_copy *profile;
	int link;
	uint64_t birth; /* by watcher_birth() */
	struct rulebook book;
	uint64_t book_as_of;

	/* The supervisor finds these out. */
	bool foreign_vlans;
	uint64_t foreign_vlans_as_of; /* by watcher_stack_changes() */
};

/* Takes over the profile. The model is of the link that has the index now, and of no later one. */
void model_open(struct model *model, struct view *view, struct profile_copy *profile, int link);
void model_close(struct model *model);

/* Brings `book` up to the last news that there is. Returns false once the link is gone. */
bool model_refresh(struct model *model);

/* The book, valid until the view changes. NULL while that is blind, and once the link is gone. */
const struct rulebook *model_book(struct model *model);
