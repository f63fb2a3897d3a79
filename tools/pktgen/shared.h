/* SPDX-License-Identifier: MIT */
/* What the tc programs and the driver share. */
#pragma once

#include <linux/if_ether.h>

#include "ni_wire.h"

enum {
	PAYLOAD_OFFSET = ETH_HLEN + NI_IPV6_HEADER_SIZE,
	SUBJECT_MAX = 256,
	FRAME_MAX = PAYLOAD_OFFSET + sizeof(struct ni_header) + SUBJECT_MAX,
};

/* Every frame of a run is the same. Its nonce is random, and tells its replies from others. */
struct frame {
	__u32 size;
	__u8 bytes[FRAME_MAX];
};

struct replies {
	__u64 answered;
	__u64 refused; /* any Code but success */
};
