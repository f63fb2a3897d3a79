/* SPDX-License-Identifier: MIT */
/* Removes run-time files that nothing can need any more. */
#pragma once

/*
 * Those of dead supervisors, of deleted links, and of network namespaces that are gone. The caller
 * holds no lock in the run directory.
 */
void sweep_all(void);

/* Those of an earlier link with this index. The caller has not opened them. */
void sweep_link(int index);
