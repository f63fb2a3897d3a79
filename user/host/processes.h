/* SPDX-License-Identifier: MIT */
/* Other processes, as far as this one can see them. A pid may be 0 or -1, for none that it can. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* A supervisor takes this name, whatever its file is called. */
#define PROCESS_NAME "nixdp"

/* pidfd_open(2) and pidfd_send_signal(2), for which not every libc has a function. */
int process_open(pid_t pid);
int process_signal(int process, int number);

/* The CPU time that it has used, or 0. */
uint64_t process_cpu_ns(pid_t pid);

/* Whether it runs, waits for a CPU, or is in a system call that no signal could interrupt. */
bool process_is_active(pid_t pid);

/* Whether root or our own user started it, and its name has PROCESS_NAME in it. */
bool process_is_nixdp(pid_t pid);

/* Hands over each descriptor of each such process but this one: its /proc path and its target. */
void processes_visit_files(void (*visit)(pid_t pid, const char *path, const char *target));
