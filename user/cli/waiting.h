/* SPDX-License-Identifier: MIT */
/* The time in which a command waits for replies: its progress, Ctrl-C, and why none may come. */
#pragma once

#include "querier/querier.h"

/* From now on SIGINT is only noted, and show_progress() ends the run for it. */
void wait_begin(void);
querier_observer show_progress;
bool wait_was_interrupted(void);

/* Returns whether SIGINT came. The command must then end with end_by_interrupt(). */
bool wait_end(void);

/* Says what was cut short, and ends the process by that signal, so that a shell stops too. */
void end_by_interrupt(const char *what) __attribute__((noreturn));

/* Each adds a cause only if there is evidence for it. The first returns whether it did. */
bool append_link_cause(struct string *text, const struct plan *plan);
void append_firewall_cause(struct string *text); /* of silence towards multicast */
