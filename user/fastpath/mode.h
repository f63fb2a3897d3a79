/* SPDX-License-Identifier: MIT */
/* Where the XDP program runs. */
#pragma once

enum mode {
	MODE_AUTO,
	MODE_NATIVE,
	MODE_GENERIC,
	MODE_NONE, /* nowhere: the control plane answers everything */
	MODE_COUNT,
};

static inline const char *mode_name(enum mode mode)
{
	static const char *const names[MODE_COUNT] = {"auto", "native", "generic", "none"};

	return names[mode];
}
