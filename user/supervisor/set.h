/* SPDX-License-Identifier: MIT */
/* The links that a supervisor serves, and those that it has yet to serve. */
#pragma once

#include "config/notes.h"
#include "supervisor/served.h"

/* A link that is selected, but not served. */
struct candidate {
	struct link link;
	uint64_t generation;
	bool named;
	bool held; /* another supervisor had it when it last failed */
	enum {
		CANDIDATE_WAITING,
		CANDIDATE_FAILED,   /* it gets another try when it changes, or at a reload */
		CANDIDATE_GIVEN_UP, /* detached or another's, until it is renamed or remade */
	} state;
	uint64_t since_ms;
	uint64_t due_ms;
	uint64_t backoff_ms;   /* after a failure; it doubles with each */
	uint64_t failed_as_of; /* by watcher_stack_changes() */
	char *cause;
};

struct set {
	struct common common;
	struct selector selector;
	struct set_file file;
	struct served_link **served;
	size_t served_count;
	struct candidate *candidates;
	size_t candidate_count;
	uint64_t reviewed_as_of; /* by the link changes; 0 makes a review due */
	uint64_t rebuilds;       /* by watcher_rebuilds() */
	bool told_of_guests;
};

struct served_link *set_find(const struct set *set, int index);

/* Reads what has changed among the links, sets the tasks that follow, and lists the candidates. */
void set_review(struct set *set);

/*
 * Starts to serve a link. With `take_over` it waits for other commands and displaces another
 * supervisor; without, those make it return LINK_BUSY.
 */
int set_serve(struct set *set, const struct link *link, bool named, bool take_over,
	      struct served_link **served, struct warnings *warnings, struct error *error);

/* Takes a link off the list, for served_free(). With `for_good` it is not taken again. */
void set_drop(struct set *set, const struct served_link *served, bool for_good);

/* The candidate that is due first, or NULL. */
struct candidate *set_next_candidate(const struct set *set);

/* Serves it, and returns NULL if that has to wait or has failed. Failures are logged. */
struct served_link *set_try(struct set *set, struct candidate *candidate, bool take_over,
			    struct warnings *warnings);

/* Reads the files for the links to come, unless they are bad for one that it serves. */
int set_reload(struct set *set, struct error *error);

/* After a reading of the files. It keeps the outcome, and the choice of links that was accepted. */
void set_end_reload(struct set *set, const struct error *failure);

/* Does without a pattern, or stops waiting for a link, whatever selected that. */
void set_drop_word(struct set *set, enum selector_kind kind, const char *word);

/* Takes no more links, and has those that a pattern took detached. With `all`, the others too. */
void set_close(struct set *set, bool all);

/* Adds the notes of config/notes.h on one link's settings. */
void set_note_link(struct set *set, const struct served_link *served, struct notes *notes);

/* On all but the links that it serves: its names, and the settings of the links that it awaits. */
void set_note_selection(struct set *set, struct notes *notes);

/* On sections and --exclude. `set` is NULL in a process that serves no link. */
void note_set_names(const struct config *config, const struct inventory *host,
		    const struct selector *selector, const struct set *set, struct notes *notes);
