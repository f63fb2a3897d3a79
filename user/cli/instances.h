/* SPDX-License-Identifier: MIT */
/* Finds the attached interfaces that a command is about. */
#pragma once

#include "ipc/inquiry.h"

/* It may return NOT_ATTACHED, and is then called again if the link has been attached anew. */
typedef int instance_visitor(struct instance *instance, const struct link *link, void *context,
			     struct error *error);

/*
 * Visits those named, or with no names all in this network namespace. Each failure is printed, and
 * does not stop the others. Returns the exit status.
 */
int visit_instances(char *const *names, size_t count, instance_visitor *visit, void *context);

/*
 * Moves the words that are patterns into the selector, and leaves `count` names. A word that is a
 * link's name is no pattern. Returns GO_ON or an exit status.
 */
int take_patterns(const char *command, char **words, size_t *count, struct selector *selector);
