// SPDX-License-Identifier: MIT
/*
 * Takes an input as the reply to each question of the sources, and to those that it leads to. The
 * client has no sockets, so it only remembers what it would send.
 */
#include <assert.h>
#include <stdlib.h>

#include "querier/dns_source.h"
#include "unit/printable.h"
#include "unit/seed.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum {
	QUERIES_MAX = 16, /* that get the reply */
};

static struct link eth0 = {.index = 1};

static void check_claim(const struct claim *claim, void *context)
{
	(void)context;
	assert(claim->at.address.family && claim->at.link == eth0.index);
	assert_name_is_printable(claim->name);
}

static void reply_to_all(struct name_client *client, struct name_packet packet, uint8_t *bytes)
{
	for (size_t i = 0; i < client->query_count && i < QUERIES_MAX; i++) {
		if (packet.size >= NS_INT16SZ)
			ns_put16(client->queries[i].id, bytes);
		packet.source->read(client, &packet);
	}
	packet.to_group = true;
	packet.source->read(client, &packet);
}

static void ask_and_read(const struct name_source *source, const char *about, uint8_t *bytes,
			 size_t size)
{
	static const struct name sought = {.size = 4, .labels = 1, .wire = "\2pi"};
	struct host_address own = {.link = eth0.index};
	struct inventory inventory = {&eth0, 1, &own, 1, .first_address = (size_t[]){0, 1}};
	struct name_query query = {source, &eth0, .repeat = true, .last_resort = true};
	struct notes notes = {0};
	struct name_client client = {name_sources, &inventory, &notes, .report = check_claim};

	assert(address_parse(&own.address, "192.0.2.2") && address_parse(&query.address, about));
	query.family = query.address.family;
	source->ask(&client, &query);
	source->ask(&client, &(struct name_query){source, &eth0, query.family, .name = &sought,
						  .last_resort = true});
	reply_to_all(&client,
		     (struct name_packet){source, &eth0, query.address, bytes, .size = size},
		     bytes);
	name_client_close(&client);
	notes_free(&notes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = seed_decode(data, &size);

	for (size_t i = 0; name_sources[i]; i++) {
		ask_and_read(name_sources[i], "192.0.2.1", bytes, size);
		ask_and_read(name_sources[i], "fe80::1", bytes, size);
	}
	free(bytes);
	return 0;
}
