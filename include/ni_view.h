/* SPDX-License-Identifier: MIT */
/* What a link answers, as text for people who have only bpftool. The program never reads it. */
#pragma once

#include <linux/types.h>

/* The value of ni_view. The key is the link's index. */
struct ni_view {
	char link[16];
};
