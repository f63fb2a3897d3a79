/* SPDX-License-Identifier: MIT */
/* Where the fast path runs. */
#pragma once

#include <stdbool.h>

enum mode {
	MODE_AUTO,
	MODE_NATIVE,
	MODE_GENERIC,
	MODE_NONE, /* nowhere: the control plane answers everything */
	MODE_TC,
	MODE_COUNT,
};

static inline const char *mode_name(enum mode mode)
{
	static const char *const names[MODE_COUNT] = {"auto", "native", "generic", "none", "tc"};

	return names[mode];
}

static inline bool mode_is_xdp(enum mode mode)
{
	return mode == MODE_NATIVE || mode == MODE_GENERIC;
}
