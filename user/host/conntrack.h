/* SPDX-License-Identifier: MIT */
/* What connection tracking shows to anyone. */
#pragma once

#include <stdint.h>

/* How many packets it has taken for invalid in this namespace; 0 if that is not shown. It wraps. */
uint32_t conntrack_count_invalid(void);
