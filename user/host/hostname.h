/* SPDX-License-Identifier: MIT */
/* The host's own name, found without DNS. */
#pragma once

#include <sys/stat.h>
#include <sys/utsname.h>

#include "wire/name.h"

/* Starts zeroed. */
struct hostname {
	struct name name; /* fully qualified if the hosts file knows the domain */
	bool usable;
	struct error problem; /* why the hosts file could give it no domain; or empty */
	/* What it was made from. */
	struct utsname system;
	struct stat hosts_file;
};

/* Returns whether any of the first three changed. Costs two system calls if nothing did. */
bool hostname_refresh(struct hostname *hostname);

/* The same for a process that can read no file: a new node name gets no domain. */
bool hostname_refresh_bare(struct hostname *hostname);

/*
 * Turns a node name into a name, and returns whether it is usable. A single label gets its domain
 * from the first line of the hosts file that has both the label and a longer name starting with
 * it. `hosts_path` may be NULL. `problem` is set if that file can't be read, and else emptied.
 */
bool hostname_resolve(struct name *name, const char *node_name, const char *hosts_path,
		      struct error *problem);
