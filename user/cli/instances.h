/* SPDX-License-Identifier: MIT */
/* Finds the attached interfaces that a command is about. */
#pragma once

#include "ipc/client.h"

typedef int instance_visitor(const struct instance *instance, const struct link *link,
			     void *context, struct error *error);

/*
 * Visits those named, or with no names all in this network namespace. Each failure is printed, and
 * does not stop the others. Returns the exit status.
 */
int visit_instances(char *const *names, size_t count, instance_visitor *visit, void *context);
