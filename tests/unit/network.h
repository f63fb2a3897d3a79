/* SPDX-License-Identifier: MIT */
/* A network namespace for one test, on the real kernel. It takes root. */
#pragma once

#include "base/error.h"

/*
 * A cmocka setup function. Moves the process to a new namespace with lo and the veth pair eth0 and
 * peer0, all up. Links there get no automatic addresses and skip duplicate detection.
 */
int network_enter(void **state);

/* Runs lines of `ip` commands, which must succeed. */
void network_ip(const char *format, ...) PRINTF_LIKE(1, 2);

/* Runs `count` lines. In line N, `format` gets the arguments N / 256 and N % 256. */
void network_ip_many(const char *format, int count);

/* `key` is a path below /proc/sys/net. */
void network_set(const char *key, int value);

int network_index(const char *name);
