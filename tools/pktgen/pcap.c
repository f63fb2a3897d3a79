// SPDX-License-Identifier: MIT
/* The classic pcap format, which Pktgen-DPDK and TRex both replay. */
#include <stdio.h>
#include <stdlib.h>

#include "sources.h"

#define PCAP_MAGIC 0xa1b2c3d4U
#define US_PER_SECOND 1000000U

enum {
	PCAP_MAJOR = 2,
	PCAP_MINOR = 4,
	LINKTYPE_ETHERNET = 1,
};

struct file_header {
	uint32_t magic;
	uint16_t major, minor;
	uint32_t reserved[2];
	uint32_t snap_length;
	uint32_t link_type;
};

struct record_header {
	uint32_t seconds, microseconds;
	uint32_t captured, original;
};

static void take_turn(struct frame *frame, const struct turn *turn)
{
	memcpy(frame->bytes + LAST_WORD_OFFSET, &turn->last_word, sizeof(turn->last_word));
	memcpy(frame->bytes + frame->checksum_offset, &turn->checksum, sizeof(turn->checksum));
}

/* The time stamps follow the rate, and are a microsecond apart without one. */
static bool write_frames(const struct plan *plan, FILE *file)
{
	struct file_header header = {PCAP_MAGIC, PCAP_MAJOR,    PCAP_MINOR,
				     {0},        ETH_FRAME_LEN, LINKTYPE_ETHERNET};
	struct sources sources = sources_make(plan);
	struct frame frame = plan_frame(plan);
	bool written = fwrite(&header, sizeof(header), 1, file);

	for (uint64_t i = 0; written && i < plan->count; i++) {
		uint64_t us = plan->rate ? i * US_PER_SECOND / plan->rate : i;
		struct record_header record = {us / US_PER_SECOND, us % US_PER_SECOND, frame.size,
					       frame.size};

		if (sources.turn_count)
			take_turn(&frame, &sources.turns[i % sources.turn_count]);
		written = fwrite(&record, sizeof(record), 1, file) &&
			  fwrite(frame.bytes, frame.size, 1, file);
	}
	free(sources.turns);
	return written;
}

int plan_write_pcap(const struct plan *plan, struct error *error)
{
	FILE *file = fopen(plan->pcap, "we");
	bool written = file && write_frames(plan, file);

	if ((file && fclose(file)) || !written)
		return fail_errno(error, "cannot write %s", plan->pcap);
	return 0;
}
