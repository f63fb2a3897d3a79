/* SPDX-License-Identifier: MIT */
/* Random hosts. Their addresses come from a small pool, so that they meet in every way. */
#pragma once

#include "unit/sample.h"

struct address pool_address(int family);

/* Fills a sample that is not yet initialised, and returns its rule book. */
const struct rulebook *random_host(struct sample *sample, bool icmp4);
