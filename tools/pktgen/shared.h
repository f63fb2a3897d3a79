/* SPDX-License-Identifier: MIT */
/* What the tc programs and the driver share. */
#pragma once

#include <linux/if_ether.h>

#include "made_up.h"
#include "ni_wire.h"

enum {
	PAYLOAD_OFFSET = ETH_HLEN + NI_IPV6_HEADER_SIZE,
	/* The source's last word. The destination's four end the header. */
	LAST_WORD_OFFSET = PAYLOAD_OFFSET - 5 * sizeof(__be32),
	SUBJECT_MAX = 256,
	FRAME_MAX = PAYLOAD_OFFSET + sizeof(struct ni_header) + SUBJECT_MAX,
};

/* A run has one frame. Its nonce is random, and tells its replies from others. */
struct frame {
	__u32 size;
	__u32 checksum_offset;
	__u8 bytes[FRAME_MAX];
};

/* What to change in the frame, for it to come from a made-up source. */
struct turn {
	__be32 last_word;
	__sum16 checksum;
} __attribute__((aligned(sizeof(__u64)))); /* as the values of an array map are */

struct replies {
	__u64 answered;
	__u64 refused; /* any Code but success */
};
