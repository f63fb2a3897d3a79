// SPDX-License-Identifier: MIT
#include "fastpath/tables.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/memory.h"
#include "fastpath/limiter.h"
#include "fastpath/spans.h"
#include "rules/reply.h"
#include "wire/checksum.h"

/* It lies past the end of any map, so every query that needs it is passed up. */
#define BLANK_ROW (UINT32_MAX - NI_COLUMNS)

enum {
	EVICTIONS_MAX = 64,
	SEED_ATTEMPTS = 8,
	NETWORK_BITS = 64,
};

/* The memory of one half of the maps, or a copy of it. */
struct half {
	uint32_t number;
	struct ni_host *host;
	struct ni_address *slots;
	struct ni_answer *answers;
	struct ni_cell *bodies;
	struct ni_policy *policies;
};

/* A half's part of one map, filled from its start. `needed` goes on counting past the capacity. */
struct region {
	uint32_t first;
	uint32_t capacity;
	uint32_t needed;
};

/* Fills a zeroed half. With no capacity it only measures, and the half needs only its host. */
struct builder {
	const struct rulebook *book;
	struct half half;
	struct region slots, answers, cells;
	struct tables_usage usage;
	bool has_ipv6, has_ipv4; /* the attached link does */
	bool collided;           /* these seeds left an address with no slot */
};

static bool has_room(const struct region *region)
{
	return region->needed <= region->capacity;
}

/* The place is real only if the region still has room afterwards. */
static uint32_t reserve(struct region *region, uint32_t count)
{
	region->needed += count;
	return region->first + region->needed - count;
}

/* Stores what does not fit in the answer itself. */
static uint32_t store_body(struct builder *builder, const struct body *body)
{
	size_t rest = body->size - MIN(body->size, NI_CELL_SIZE);
	uint32_t count = (uint32_t)howmany(rest, NI_CELL_SIZE);
	uint32_t cell = reserve(&builder->cells, count);

	if (count && builder->half.bodies && has_room(&builder->cells))
		memcpy(&builder->half.bodies[cell - builder->cells.first],
		       &body->data[NI_CELL_SIZE], rest);
	return cell;
}

static struct ni_answer without_reply(enum ni_kind kind, enum ni_outcome outcome)
{
	return (struct ni_answer){.kind = (uint8_t)kind,
				  .outcome = (uint8_t)outcome,
				  .counter = (uint8_t)ni_counter_index(kind, outcome)};
}

static void frame_node_reply(struct ni_answer *answer, size_t body_size)
{
	uint16_t length = htons((uint16_t)(sizeof(struct ni_header) + body_size));
	const struct ip6_hdrctl ip = {htonl(6U << 28), length, IPPROTO_ICMPV6, NI_HOP_LIMIT};
	const uint16_t with_pseudo_header[] = {answer->sum, length, htons(IPPROTO_ICMPV6)};

	memcpy(answer->ip_start, &ip, sizeof(answer->ip_start));
	answer->frame_size = ETH_HLEN + NI_IPV6_HEADER_SIZE + ntohs(length);
	answer->sum = checksum_sum(with_pseudo_header, sizeof(with_pseudo_header));
}

static void frame_domain_reply(struct ni_answer *answer, size_t body_size)
{
	size_t length = sizeof(struct iphdr) + sizeof(struct ni_domain_header) + body_size;
	/* A datagram that can't be fragmented needs no identification (RFC 6864). */
	const struct iphdr ip = {
		.version = IPVERSION,
		.ihl = sizeof(ip) / sizeof(uint32_t),
		.tot_len = htons((uint16_t)length),
		.frag_off = htons(IP_DF),
	};

	memcpy(answer->ip_start, &ip, sizeof(answer->ip_start));
	answer->frame_size = (uint16_t)MAX(ETH_HLEN + length, ETH_ZLEN);
}

static struct ni_answer with_reply(enum ni_kind kind, enum ni_outcome outcome,
				   const struct body *body, uint32_t cell)
{
	uint8_t type = kind == NI_KIND_DOMAIN ? NI_TYPE_DOMAIN_REPLY : NI_TYPE_REPLY;
	const uint16_t words[] = {htons((uint16_t)(type << 8 | ni_reply_code(outcome))),
				  htons(body->flags), checksum_sum(body->data, body->size)};
	struct ni_answer answer = without_reply(kind, body->expires ? NI_PASSED : outcome);

	memcpy(answer.type_and_code, &words[0], sizeof(answer.type_and_code));
	answer.flags = htons(body->flags);
	answer.sum = checksum_sum(words, sizeof(words));
	answer.cell = cell;
	memcpy(&answer.body, body->data, MIN(body->size, NI_CELL_SIZE));
	if (kind == NI_KIND_DOMAIN)
		frame_domain_reply(&answer, body->size);
	else
		frame_node_reply(&answer, body->size);
	return answer;
}

static struct ni_answer prepare(struct builder *builder, enum ni_kind kind, bool allowed)
{
	/* Stands for every address that never expires. */
	static const struct host_address lasting = {.expires_ms = EXPIRES_NEVER};
	const struct match match = {.link = builder->book->node.link, .address = &lasting};
	enum ni_outcome outcome = rulebook_judge(builder->book, kind, allowed);
	struct ni_answer answer = without_reply(kind, ni_is_reply(outcome) ? NI_PASSED : outcome);
	struct body body = {0};

	if (outcome == NI_ANSWERED && (kind == NI_KIND_IPV6 || kind == NI_KIND_IPV4)) {
		answer.by_subject = true;
		return answer;
	}
	/* Supported Qtypes has two forms, and is too rare to be worth a choice in XDP. */
	if (!ni_is_reply(outcome) || (outcome == NI_ANSWERED && kind == NI_KIND_QTYPES))
		return answer;
	if (outcome == NI_ANSWERED)
		body_write(&body, builder->book, kind, 0, &match, 0);
	answer = with_reply(kind, outcome, &body, store_body(builder, &body));
	answer.by_subject = outcome == NI_ANSWERED && kind == NI_KIND_NAME;
	return has_room(&builder->cells) ? answer : without_reply(kind, NI_PASSED);
}

/* Many choices of scopes list the same addresses, and share their cells. */
static uint32_t place_body(struct builder *builder, const struct body *bodies,
			   const struct ni_answer *row, size_t column)
{
	const struct body *body = &bodies[column];

	for (size_t i = 0; i < column; i++)
		if (bodies[i].size == body->size &&
		    memcmp(bodies[i].data, body->data, body->size) == 0)
			return row[i].cell;
	return store_body(builder, body);
}

/* Returns where the row starts, or BLANK_ROW if it is not `usable` or does not fit. */
static uint32_t store_row(struct builder *builder, const struct ni_answer *row, uint32_t count,
			  bool usable)
{
	uint32_t start = reserve(&builder->answers, count);

	if (!usable || !has_room(&builder->answers))
		return BLANK_ROW;
	memcpy(&builder->half.answers[start - builder->answers.first], row, count * sizeof(*row));
	return start;
}

/* The replies that list a link's addresses, or the node's if `all` is NI_FLAG_ALL. */
static uint32_t write_lists(struct builder *builder, const struct link *link, uint16_t all)
{
	const struct match match = {.link = link};
	struct ni_answer row[NI_COLUMNS];
	struct body bodies[NI_COLUMNS];

	for (size_t i = 0; i < NI_COLUMNS; i++) {
		enum ni_kind kind = i == NI_COLUMN_IPV4 ? NI_KIND_IPV4 : NI_KIND_IPV6;

		body_write(&bodies[i], builder->book, kind, (uint16_t)(all | i << NI_SCOPES_SHIFT),
			   &match, 0);
		row[i] = with_reply(kind, NI_ANSWERED, &bodies[i],
				    place_body(builder, bodies, row, i));
	}
	return store_row(builder, row, NI_COLUMNS, has_room(&builder->cells));
}

/* The replies that list no addresses. */
static void write_kinds(struct builder *builder, enum ni_source_class source)
{
	struct ni_host *host = builder->half.host;
	struct ni_answer row[NI_KIND_COUNT];

	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		row[kind] = source == NI_CLASS_CORRUPT
				    ? without_reply(kind, NI_MALFORMED)
				    : prepare(builder, kind, source == NI_CLASS_ALLOWED);
	if (source == NI_CLASS_ALLOWED)
		memcpy(host->welcome, row, sizeof(row));
	host->kind_rows[source] = store_row(builder, row, NI_KIND_COUNT, true);
}

static struct ni_address *slot_for(const struct builder *builder, const struct ni_address *entry,
				   int choice)
{
	const struct ni_host *host = builder->half.host;
	uint64_t hash = ni_ip_hash((const struct ni_ip *)entry->address, host->seeds[choice]);

	return &builder->half.slots[ni_slot(hash, host->addresses.count)];
}

static bool place(const struct builder *builder, struct ni_address entry)
{
	struct ni_address *slot = slot_for(builder, &entry, 0);

	/*
	 * Addresses that came earlier matter more, and keep the slot that is probed first. The
	 * program takes an empty first slot as proof that an address is not listed.
	 */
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

	reserve(&builder->slots, SLOTS_PER_ADDRESS);
	if (!has_room(&builder->slots))
		return false;
	memcpy(entry.address, &address->in6, sizeof(entry.address));
	if (address->family == AF_INET)
		entry.flags |= NI_ADDRESS_IPV4;
	if (flags & NI_ADDRESS_DESTINATION && IN6_IS_ADDR_LINKLOCAL(&address->in6) &&
	    !builder->half.host->usual_destination.flags)
		builder->half.host->usual_destination = entry;
	if (place(builder, entry))
		return true;
	builder->collided = true;
	return false;
}

static int vrf_of(const struct inventory *inventory, const struct link *link)
{
	const struct link *master = inventory_link(inventory, link->master);

	if (link_is_vrf(link))
		return link->index;
	return master && link_is_vrf(master) ? master->index : 0;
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
	return builder->half.slots && builder->slots.needed >= builder->slots.capacity;
}

/* Where links share an address, only one of their entries counts. */
static bool is_chosen_entry(const struct node *node, const struct host_address *entry)
{
	const struct host_address *chosen;

	if (entry->link != node->link->index && address_is_link_local(&entry->address))
		return false;
	chosen = node_find(node, &entry->address);
	return entry ==
	       (chosen ? chosen
		       : inventory_find(node->inventory, &entry->address, node->link->index));
}

static void add_link(struct builder *builder, const struct link *link)
{
	const struct node *node = &builder->book->node;
	uint32_t served =
		NI_ADDRESS_SUBJECT | (receives_for(node, link) ? NI_ADDRESS_DESTINATION : 0);
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, link, &count);
	bool has_row = false;
	uint32_t row = BLANK_ROW;

	for (size_t i = 0; i < count; i++) {
		bool *has_family =
			own[i].address.family == AF_INET ? &builder->has_ipv4 : &builder->has_ipv6;
		uint32_t flags = own[i].temporary ? 0 : served;

		/* A link with no address of a family may have that protocol turned off. */
		*has_family |= link == node->link;
		if (!*has_family)
			flags &= ~NI_ADDRESS_DESTINATION;
		if (!is_chosen_entry(node, &own[i]))
			continue;
		/* A flood to it is shed all the same. */
		if (node_hides(node, link->index)) {
			add_address(builder, &own[i].address, BLANK_ROW, 0);
			continue;
		}
		/* A link with no address in the table needs no row. */
		if (!has_row && !is_full(builder))
			row = write_lists(builder, link, 0);
		has_row = true;
		if (flags && !body_expires_with(builder->book, &own[i]))
			flags |= NI_ADDRESS_NAMED;
		if (add_address(builder, &own[i].address, row, flags) && row != BLANK_ROW)
			builder->usage.cached++;
		else
			builder->usage.uncached++;
	}
}

static struct table_sizes needed_so_far(const struct builder *builder)
{
	return (struct table_sizes){.slots = builder->slots.needed,
				    .answers = builder->answers.needed,
				    .cells = builder->cells.needed};
}

/* The attached link goes first, so that its addresses are the last to be left out. */
static void fill_own(struct builder *builder)
{
	for (enum ni_source_class source = 0; source < NI_CLASS_COUNT; source++)
		write_kinds(builder, source);
	add_link(builder, builder->book->node.link);
	builder->usage.for_link = needed_so_far(builder);
	builder->half.host->node_row = write_lists(builder, builder->book->node.link, NI_FLAG_ALL);
	builder->usage.for_node = needed_so_far(builder);
}

static void fill_others(struct builder *builder)
{
	const struct node *node = &builder->book->node;

	for (size_t i = 0; i < node->inventory->link_count; i++)
		if (&node->inventory->links[i] != node->link)
			add_link(builder, &node->inventory->links[i]);
	builder->usage.for_host = needed_so_far(builder);
}

/* fe80::/10 is allowed by default, so only a denial that starts in fe80::/64 can cut into it. */
static bool allows_link_local(const struct rulebook *book)
{
	const struct access *access = &book->ipv6_access;
	const struct address link_local = {{.s6_addr = {0xfe, 0x80}}, AF_INET6};
	const struct prefix network = {link_local, NETWORK_BITS};
	size_t count, own_link_local = 0;
	const struct host_address *own =
		inventory_addresses(book->node.inventory, book->node.link, &count);

	for (size_t i = 0; i < access->count; i++)
		if (!access->rules[i].allow &&
		    prefix_contains(&network, &access->rules[i].prefix.base))
			return false;
	/* The shortcut knows only one of our own addresses, which are no sources. */
	for (size_t i = 0; i < count; i++)
		own_link_local +=
			own[i].address.family == AF_INET6 && address_is_link_local(&own[i].address);
	return own_link_local <= 1;
}

/* Returns whether the IPv4 rules fitted. Those for IPv6 always do. */
static bool write_policy(const struct half *half, const struct table_sizes *capacity,
			 const struct rulebook *book)
{
	half->host->welcomes_link_local = allows_link_local(book);
	half->host->policy = half->number * capacity->policies;
	spans_write(&half->policies[0], &book->ipv6_access);
	return capacity->policies == 1 || spans_write(&half->policies[1], &book->ipv4_access);
}

static void clear_addresses(const struct half *half)
{
	memset(&half->host->usual_destination, 0, sizeof(half->host->usual_destination));
	memset(half->slots, 0, half->host->addresses.count * sizeof(*half->slots));
}

/* Equal input and seeds give equal bytes. */
static struct builder write_half(const struct half *half, const struct table_sizes *capacity,
				 const struct tables_input *input, const __u64 seeds[2])
{
	const struct rulebook *book = input->book;
	struct ni_host *host = memset(half->host, 0, sizeof(*host));
	struct builder builder = {
		.book = book,
		.half = *half,
		.slots = {half->number * capacity->slots, capacity->slots, 0},
		.answers = {half->number * capacity->answers, capacity->answers, 0},
		.cells = {half->number * capacity->cells, capacity->cells, 0},
	};

	memset(half->answers, 0, capacity->answers * sizeof(*half->answers));
	memset(half->bodies, 0, capacity->cells * sizeof(*half->bodies));
	memcpy(host->seeds, seeds, sizeof(host->seeds));
	host->addresses = (struct ni_range){builder.slots.first, builder.slots.capacity};
	memcpy(host->mac, book->node.link->mac, sizeof(host->mac));
	host->loopback = book->node.link->loopback;
	host->paused = input->paused;
	clear_addresses(half);
	fill_own(&builder);
	fill_others(&builder);
	for (size_t i = 0; i < input->anycast_count; i++)
		add_address(&builder, &input->anycast[i], BLANK_ROW, 0);
	builder.usage.rules_uncached = !write_policy(half, capacity, book);
	if (input->paused)
		clear_addresses(half);
	return builder;
}

static struct half half_of(const struct maps *maps, bool second)
{
	const struct table_sizes *capacity = &maps->capacity;

	return (struct half){
		second,
		&maps->state->hosts[second],
		&maps->addresses[second ? capacity->slots : 0],
		&maps->answers[second ? capacity->answers : 0],
		&maps->bodies[second ? capacity->cells : 0],
		&maps->policy[second ? capacity->policies : 0],
	};
}

/* Frees the copy. Padding counts too, which at worst makes for one publication too many. */
static bool equals_copy(const void *original, void *copy, size_t count, size_t size)
{
	bool equal = memcmp(original, copy, count * size) == 0;

	free(copy);
	return equal;
}

bool tables_are_current(const struct maps *maps, const struct tables_input *input,
			struct tables_usage *usage)
{
	const struct table_sizes *capacity = &maps->capacity;
	struct half live = half_of(maps, maps->state->live);
	struct half copy = {
		live.number,
		allocate(1, sizeof(*copy.host)),
		allocate(capacity->slots, sizeof(*copy.slots)),
		allocate(capacity->answers, sizeof(*copy.answers)),
		allocate(capacity->cells, sizeof(*copy.bodies)),
		allocate(capacity->policies, sizeof(*copy.policies)),
	};
	bool current = true;

	*usage = write_half(&copy, capacity, input, live.host->seeds).usage;
	current &= equals_copy(live.host, copy.host, 1, sizeof(*copy.host));
	current &= equals_copy(live.slots, copy.slots, capacity->slots, sizeof(*copy.slots));
	current &=
		equals_copy(live.answers, copy.answers, capacity->answers, sizeof(*copy.answers));
	current &= equals_copy(live.bodies, copy.bodies, capacity->cells, sizeof(*copy.bodies));
	current &= equals_copy(live.policies, copy.policies, capacity->policies,
			       sizeof(*copy.policies));
	return current;
}

struct tables_usage tables_publish(struct maps *maps, const struct tables_input *input)
{
	struct half idle = half_of(maps, !maps->state->live);
	struct builder builder;
	int attempts = 0;

	do
		builder = write_half(&idle, &maps->capacity, input,
				     (__u64[]){hash_seed(), hash_seed()});
	while (builder.collided && ++attempts < SEED_ATTEMPTS);
	__atomic_store_n(&maps->state->live, idle.number, __ATOMIC_RELEASE);
	return builder.usage;
}

struct tables_usage tables_measure(const struct rulebook *book, bool for_host)
{
	struct ni_host scratch = {0};
	struct builder builder = {.book = book, .half.host = &scratch};

	fill_own(&builder);
	if (for_host)
		fill_others(&builder);
	return builder.usage;
}
