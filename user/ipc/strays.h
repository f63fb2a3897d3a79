/* SPDX-License-Identifier: MIT */
/*
 * A stray is a supervisor in this network namespace whose files are not in our run directory. It
 * has another /run, or it is lost: someone has removed or hidden its files. No lock of ours shows
 * one, so the kernel is asked, in three ways that only root or our own user can bring about:
 *
 * - For each link, a supervisor binds an abstract socket, its sign. Anyone can take the name, so a
 *   sign counts only if one of those two owns the socket.
 * - A supervisor of any release holds its files open and locked, which /proc shows.
 * - A worker of any release renews its program's lease.
 */
#pragma once

#include "ipc/link_files.h"

/* Fails if a stray serves the link, with the cause and the remedy. */
int strays_check(const struct link_files *files, struct error *error);

/* The same, but returns a sign, to be held while the link is served. Needs LOCK_CHANGE. */
int strays_keep_out(const struct link_files *files, struct error *error);

/* The state file of a lost supervisor that serves the link, open for client_stop(); or -1. */
int strays_open_lost(int link);

/* The first lost supervisor, or 0. `fd` gets a file on which it holds `lock`, to be closed. */
pid_t strays_find_lost(int *fd, int *lock);

/* Logs all strays, and sets `any` if one has a link. Returns whether one is lost. */
bool strays_warn(bool *any);
