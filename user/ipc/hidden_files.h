/* SPDX-License-Identifier: MIT */
/*
 * The hidden links of a namespace, for the supervisors to come. Each has a file that is named for
 * its index and the name that hides it. So supervisors need no lock to add to each other's.
 */
#pragma once

#include "config/hidden_links.h"

int hidden_file_save(const struct hidden_link *item, struct error *error);
void hidden_file_remove(const struct hidden_link *item);

/* Adds those that this name hides, each with no generation. */
void hidden_files_read(struct hidden_links *hidden, const char *name);

/* Removes them. Those for a name that the link has lost must outlast a unit's restart. */
void hidden_files_sweep(bool former_too);
