/* SPDX-License-Identifier: MIT */
/* The proxy file, in the format of hosts(5). */
#pragma once

#include "rules/proxy.h"

/* Sets `*proxy` only on success. */
int proxy_file_read(const char *path, struct proxy **proxy, struct error *error);
