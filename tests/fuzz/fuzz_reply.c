// SPDX-License-Identifier: MIT
/*
 * Takes an input as a packet of either family, and lets one node give it in reply to every
 * question. Whatever is accepted must be within the limits and safe to print.
 */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "querier/peers.h"
#include "unit/printable.h"
#include "unit/seed.h"
#include "wire/checksum.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_answer(const struct answer *answer)
{
	assert(answer->name_count <= NAMES_MAX && answer->address_count <= ANSWER_ADDRESSES_MAX);
	for (size_t i = 0; i < answer->name_count; i++)
		assert_name_is_printable(&answer->names[i]);
	for (size_t i = 0; i < answer->address_count; i++)
		assert(answer->addresses[i].ttl > 0 || answer->addresses[i].ttl == TTL_NONE);
}

static void read_packet(int family, const uint8_t *packet, size_t size)
{
	static const struct plan plan = {
		.kind = PLAN_NAME,
		.questions = ASK_OVERVIEW,
		.subject = {SUBJECT_NAME, .name = {.size = 6, .labels = 1, .wire = "\4web1"}},
	};
	struct request request = {.to.address = address_from(family, &(uint8_t[16]){1})};
	struct reply_arrival arrival = {.source = request.to.address};
	struct response response;
	struct peers peers;
	struct peer *peer;

	if (!response_read(&response, family, packet, size))
		return;
	assert(response.data + response.size == packet + size);
	peers = (struct peers){0};
	peer = peers_add(&peers, &plan, &request.to);
	for (; request.question < QUESTION_COUNT; request.question++) {
		arrival.question = request.question;
		if (response_fits(&response, &request, &arrival.source))
			peers_note_response(&peers, peer, &plan, &response, &arrival);
	}
	for (size_t i = 0; i <= QUESTION_OWN_NAME; i++)
		check_answer(&peer->answers[i]);
	/* It gave the same names for the subject as for itself. */
	assert(!peer_is_proxy(peer, &plan));
	peers_free(&peers);
}

/* The fuzzer would rarely hit on the right one. */
static void mend_icmp4_checksum(uint8_t *packet, size_t size)
{
	size_t field = offsetof(struct ni_domain_header, checksum);
	uint16_t checksum = 0;

	if (field + sizeof(checksum) > size)
		return;
	memcpy(packet + field, &checksum, sizeof(checksum));
	checksum = (uint16_t)~checksum_sum(packet, size);
	memcpy(packet + field, &checksum, sizeof(checksum));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *packet = seed_decode(data, &size);

	read_packet(AF_INET6, packet, size);
	mend_icmp4_checksum(packet, size);
	read_packet(AF_INET, packet, size);
	free(packet);
	return 0;
}
