/* SPDX-License-Identifier: MIT */
/* The proxy file, in the format of hosts(5). */
#pragma once

#include "base/lines.h"
#include "rules/proxy.h"

/* Both set `*proxy` only on success. */
int proxy_file_parse(const char *path, const struct text_file *text, struct proxy **proxy,
		     struct error *error);
int proxy_file_read(const char *path, struct proxy **proxy, struct error *error);
