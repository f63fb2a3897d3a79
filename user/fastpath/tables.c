// SPDX-License-Identifier: MIT
#include "fastpath/tables.h"

#include <string.h>
#include <sys/param.h>

#include "fastpath/answers.h"
#include "fastpath/limiter.h"
#include "rules/body.h"
#include "wire/checksum.h"

enum {
	/* A cuckoo table of two choices stops working at half full. */
	SLOTS_PER_ADDRESS = 3,
	EVICTIONS_MAX = 64,
	SEED_ATTEMPTS = 8,
	NETWORK_BITS = 64,
};

static const struct table_sizes smallest = {256 * SLOTS_PER_ADDRESS, 32 * NI_COLUMNS, 1024, 0};
static const struct table_sizes largest = {65536 * SLOTS_PER_ADDRESS, 16384 * NI_COLUMNS, 262144,
					   0};

struct builder {
	const struct node *node;
	struct ni_host *host;
	struct ni_address *slots; /* this half's */
	struct answer_writer writer;
	struct tables_usage usage;
	bool has_ipv6, has_ipv4; /* the attached link does */
	bool collided;           /* these seeds left an address with no slot */
};

static struct ni_address *slot_for(const struct builder *builder, const struct ni_address *entry,
				   int choice)
{
	const struct ni_host *host = builder->host;
	uint64_t hash = ni_ip_hash((const struct ni_ip *)entry->address, host->seeds[choice]);

	return &builder->slots[ni_slot(hash, host->addresses.count)];
}

static bool place(const struct builder *builder, struct ni_address entry)
{
	struct ni_address *slot = slot_for(builder, &entry, 0);

	/* Addresses that came earlier matter more, and keep the slot that is probed first. */
	if (slot->flags)
		slot = slot_for(builder, &entry, 1);
	for (int i = 0; i < EVICTIONS_MAX; i++) {
		struct ni_address evicted = *slot;

		*slot = entry;
		if (!evicted.flags)
			return true;
		entry = evicted;
		slot = slot_for(builder, &entry, slot == slot_for(builder, &entry, 0));
	}
	return false;
}

static bool add_address(struct builder *builder, const struct address *address, uint32_t row,
			uint32_t flags)
{
	struct ni_address entry = {.row = row,
				   .flags = (uint16_t)(flags | NI_ADDRESS_USED),
				   .sum = checksum_sum(&address->in6, sizeof(address->in6))};

	builder->usage.needed.slots += SLOTS_PER_ADDRESS;
	if (builder->usage.needed.slots > builder->host->addresses.count)
		return false;
	memcpy(entry.address, &address->in6, sizeof(entry.address));
	if (address->family == AF_INET)
		entry.flags |= NI_ADDRESS_IPV4;
	if (flags & NI_ADDRESS_DESTINATION && IN6_IS_ADDR_LINKLOCAL(&address->in6) &&
	    !builder->host->usual_destination.flags)
		builder->host->usual_destination = entry;
	if (place(builder, entry))
		return true;
	builder->collided = true;
	return false;
}

static int vrf_of(const struct inventory *inventory, const struct link *link)
{
	const struct link *master = inventory_link(inventory, link->master);

	if (strcmp(link->kind, "vrf") == 0)
		return link->index;
	return master && strcmp(master->kind, "vrf") == 0 ? master->index : 0;
}

/*
 * Linux accepts a packet for any of its addresses on any link. But one for a device stacked on
 * ours is that device's, and one for another VRF is nobody's.
 */
static bool receives_for(const struct node *node, const struct link *owner)
{
	if (owner == node->link)
		return true;
	return !node->link->loopback &&
	       !inventory_is_stacked_on(node->inventory, owner, node->link) &&
	       vrf_of(node->inventory, owner) == vrf_of(node->inventory, node->link);
}

/* Never while only measuring. */
static bool is_full(const struct builder *builder)
{
	return builder->slots && builder->usage.needed.slots >= builder->host->addresses.count;
}

static void add_link(struct builder *builder, const struct link *link)
{
	const struct node *node = builder->node;
	uint32_t served =
		NI_ADDRESS_SUBJECT | (receives_for(node, link) ? NI_ADDRESS_DESTINATION : 0);
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, link, &count);
	bool has_row = false;
	uint32_t row = builder->writer.blank_row;

	for (size_t i = 0; i < count; i++) {
		bool *link_speaks =
			own[i].address.family == AF_INET ? &builder->has_ipv4 : &builder->has_ipv6;
		uint32_t flags = own[i].temporary ? 0 : served;

		/* A link with no address of a family may have that protocol turned off. */
		*link_speaks |= link == node->link;
		if (!*link_speaks)
			flags &= ~NI_ADDRESS_DESTINATION;

		if (inventory_find(node->inventory, &own[i].address, node->link->index) != &own[i])
			continue;
		/* A link with no address in the table needs no row. */
		if (!has_row && !is_full(builder))
			row = answers_write_link(&builder->writer, link);
		has_row = true;
		if (flags && !body_perishes_with(builder->writer.book, &own[i]))
			flags |= NI_ADDRESS_NAMED;
		if (add_address(builder, &own[i].address, row, flags) &&
		    row != builder->writer.blank_row)
			builder->usage.cached++;
		else
			builder->usage.uncached++;
	}
}

/* The attached link goes first, so that its addresses are the last to be left out. */
static void fill(struct builder *builder, const struct tables_input *input)
{
	const struct node *node = builder->node;

	answers_write_host(&builder->writer, builder->host);
	add_link(builder, node->link);
	for (size_t i = 0; i < node->inventory->link_count; i++)
		if (&node->inventory->links[i] != node->link)
			add_link(builder, &node->inventory->links[i]);
	for (size_t i = 0; i < input->anycast_count; i++)
		add_address(builder, &input->anycast[i], builder->writer.blank_row, 0);
	builder->usage.needed.answers = builder->writer.answer_shelf.needed;
	builder->usage.needed.cells = builder->writer.cell_shelf.needed;
}

static struct ni_range write_rules(struct ni_rule *map, uint32_t first, const struct access *access)
{
	for (size_t i = 0; i < access->count && access->count <= NI_RULES_MAX; i++) {
		const struct rule *rule = &access->rules[i];
		struct in6_addr mask = prefix_mask(&rule->prefix);
		struct ni_rule *entry = &map[first + i];

		memcpy(entry->prefix, &rule->prefix.base.in6, sizeof(entry->prefix));
		memcpy(entry->mask, &mask, sizeof(entry->mask));
		entry->allow = rule->allow;
	}
	return (struct ni_range){first, (uint32_t)access->count};
}

/* fe80::/10 is allowed by default, so only a denial that starts in fe80::/64 can cut into it. */
static bool welcomes_link_local(const struct access *access)
{
	const struct address link_local = {{.s6_addr = {0xfe, 0x80}}, AF_INET6};
	const struct prefix network = {link_local, NETWORK_BITS};

	for (size_t i = 0; i < access->count; i++)
		if (!access->rules[i].allow &&
		    prefix_contains(&network, &access->rules[i].prefix.base))
			return false;
	return true;
}

static void write_policy(struct program *program, uint32_t half, const struct rulebook *book)
{
	struct ni_host *host = &program->state->hosts[half];
	uint32_t first = half * program->capacity.rules;

	host->welcomes_link_local = welcomes_link_local(&book->ipv6_access);
	host->ipv6_rules = write_rules(program->policy, first, &book->ipv6_access);
	host->ipv4_rules =
		write_rules(program->policy, first + host->ipv6_rules.count, &book->ipv4_access);
}

static void clear_addresses(struct program *program, struct ni_host *host)
{
	host->usual_destination = (struct ni_address){0};
	memset(&program->addresses[host->addresses.first], 0,
	       host->addresses.count * sizeof(*program->addresses));
}

static struct builder start_half(struct program *program, uint32_t half,
				 const struct rulebook *book)
{
	const struct table_sizes *capacity = &program->capacity;
	struct ni_host *host = &program->state->hosts[half];

	host->seeds[0] = hash_seed();
	host->seeds[1] = hash_seed();
	host->addresses = (struct ni_range){half * capacity->slots, capacity->slots};
	memcpy(host->mac, book->node.link->mac, sizeof(host->mac));
	host->loopback = book->node.link->loopback;
	clear_addresses(program, host);
	return (struct builder){
		.node = &book->node,
		.host = host,
		.slots = &program->addresses[host->addresses.first],
		.writer.book = book,
		.writer.answers = program->answers,
		.writer.bodies = program->bodies,
		.writer.answer_shelf = {half * capacity->answers, capacity->answers, 0},
		.writer.cell_shelf = {half * capacity->cells, capacity->cells, 0},
	};
}

struct tables_usage tables_publish(struct program *program, const struct tables_input *input)
{
	uint32_t half = !program->state->live;
	struct builder builder;
	int attempts = 0;

	do {
		builder = start_half(program, half, input->book);
		fill(&builder, input);
	} while (builder.collided && ++attempts < SEED_ATTEMPTS);
	write_policy(program, half, input->book);
	builder.host->paused = input->paused;
	if (input->paused)
		clear_addresses(program, builder.host);
	__atomic_store_n(&program->state->live, half, __ATOMIC_RELEASE);
	builder.usage.rules_uncached = input->book->ipv4_access.count > NI_RULES_MAX;
	return builder.usage;
}

static uint32_t with_headroom(uint32_t needed, uint32_t least, uint32_t most)
{
	return MIN(MAX(needed + needed / 2, least), most);
}

struct table_sizes tables_plan(const struct rulebook *book)
{
	struct ni_host scratch = {0};
	struct builder builder = {.node = &book->node, .host = &scratch, .writer.book = book};
	const struct table_sizes *needed = &builder.usage.needed;

	fill(&builder, &(struct tables_input){.book = book});
	return (struct table_sizes){
		.slots = with_headroom(needed->slots, smallest.slots, largest.slots),
		.answers = with_headroom(needed->answers, smallest.answers, largest.answers),
		.cells = with_headroom(needed->cells, smallest.cells, largest.cells),
		/* Only the IPv4 rules follow the host, since they hold its subnets. */
		.rules = (uint32_t)book->ipv6_access.count +
			 (book->node.policy->icmp4 ? NI_RULES_MAX : 0),
	};
}

bool tables_outgrown(const struct tables_usage *usage, const struct table_sizes *capacity)
{
	const struct table_sizes *needed = &usage->needed;

	return (needed->slots > capacity->slots && capacity->slots < largest.slots) ||
	       (needed->answers > capacity->answers && capacity->answers < largest.answers) ||
	       (needed->cells > capacity->cells && capacity->cells < largest.cells);
}

size_t tables_address_capacity(const struct table_sizes *capacity)
{
	return capacity->slots / SLOTS_PER_ADDRESS;
}
