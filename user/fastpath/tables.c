// SPDX-License-Identifier: MIT
#include "fastpath/tables.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/memory.h"
#include "fastpath/answers.h"
#include "fastpath/limiter.h"
#include "fastpath/spans.h"
#include "rules/reply.h"
#include "wire/checksum.h"

enum {
	EVICTIONS_MAX = 64,
	SEED_ATTEMPTS = 32,
	NETWORK_BITS = 64,
};

/* All that a link's answers by kind and its IPv6 rules follow from. */
struct kinds {
	uint64_t profile;
	uint32_t mtu;
	bool loopback, ethernet;

	struct ni_host host; /* with just those filled in */
};

/* All that a link's table of the host follows from. */
struct outlook {
	const struct dialect *dialect;
	bool *hidden;
	int vrf;
	int lower;       /* the link, if others are stacked on it */
	bool ipv6, ipv4; /* it takes queries to other links' addresses of the family */

	struct ni_table table;
	uint32_t node_row; /* for a link that is not hidden itself; 0 until it is stored */
};

/* With no maps it only measures. */
struct tables {
	struct maps *maps;
	bool half;
	__u64 seeds[2];
	struct region slots[NI_TABLE_COUNT], policies;
	struct answer_store store;
	struct table_sizes for_links;

	/* What the half holds, so that the next link can share it. */
	struct kinds *kinds;
	size_t kinds_count;
	struct outlook *outlooks;
	size_t outlook_count;
	uint32_t *rows[DIALECT_COUNT]; /* by link; 0 is no list's row */
	bool *has_uppers;              /* by link */
};

/* The entries of one table, before they have slots. */
struct entries {
	struct ni_address *items;
	uint32_t count;
	uint32_t room;   /* for so many */
	uint32_t wanted; /* with those that had none */
};

static const struct ni_table no_table = {.first = BLANK};

static struct ni_address *slot_for(const struct maps *maps, const struct ni_table *table,
				   const void *address, int choice)
{
	uint64_t hash = ni_ip_hash(address, table->seeds[choice]);

	return &maps->addresses[table->first + ni_slot(hash, table->count)];
}

static bool place(const struct maps *maps, const struct ni_table *table, struct ni_address entry)
{
	struct ni_address *slot = slot_for(maps, table, entry.address, 0);

	/*
	 * Addresses that came earlier matter more, and keep the slot that is probed first. The
	 * program takes an empty first slot as proof that an address is not listed.
	 */
	if (slot->flags)
		slot = slot_for(maps, table, entry.address, 1);
	for (int i = 0; i < EVICTIONS_MAX; i++) {
		struct ni_address evicted = *slot;

		*slot = entry;
		if (!evicted.flags)
			return true;
		entry = evicted;
		slot = slot_for(maps, table, entry.address,
				slot == slot_for(maps, table, entry.address, 0));
	}
	return false;
}

static struct entries begin_table(const struct tables *tables, enum ni_table_scope scope)
{
	const struct region *region = &tables->slots[scope];

	return (struct entries){.room = (region->capacity - MIN(region->needed, region->capacity)) /
					SLOTS_PER_ADDRESS};
}

static void add_entry(struct entries *entries, const struct address *address, uint32_t row,
		      uint32_t flags)
{
	struct ni_address *entry;

	if (++entries->wanted > entries->room)
		return;
	entries->items = grow(entries->items, entries->count, sizeof(*entries->items));
	entry = &entries->items[entries->count++];
	*entry = (struct ni_address){
		.row = row,
		.flags = (uint16_t)(flags | NI_ADDRESS_USED |
				    (address->family == AF_INET ? NI_ADDRESS_IPV4 : 0)),
		.sum = checksum_sum(&address->in6, sizeof(address->in6)),
	};
	memcpy(entry->address, &address->in6, sizeof(entry->address));
}

/* Frees the entries. A program's only link gets all slots, since a sparse table is faster. */
static struct ni_table end_table(struct tables *tables, enum ni_table_scope scope,
				 struct entries *entries)
{
	struct region *region = &tables->slots[scope];
	struct ni_table table = {.first = region->first + region->needed,
				 .count = entries->count * SLOTS_PER_ADDRESS};
	uint32_t placed = 0;

	region->needed += entries->wanted * SLOTS_PER_ADDRESS;
	if (entries->count && tables->maps->capacity.links == 1)
		table.count = region->capacity;
	for (int attempt = 0; placed < entries->count && attempt < SEED_ATTEMPTS; attempt++) {
		for (int i = 0; i < 2; i++)
			table.seeds[i] = tables->seeds[i] =
				attempt ? hash_seed() : tables->seeds[i];
		memset(&tables->maps->addresses[table.first], 0,
		       table.count * sizeof(struct ni_address));
		for (placed = 0; placed < entries->count &&
				 place(tables->maps, &table, entries->items[placed]);)
			placed++;
	}
	free(entries->items);
	if (placed < entries->count)
		entries->count = 0;
	return entries->count ? table : no_table;
}

static uint32_t row_for(struct tables *tables, const struct rulebook *book, const struct link *link)
{
	const struct inventory *inventory = book->node.inventory;
	uint32_t **rows = &tables->rows[book->node.policy->dialect - dialects], *row;

	if (!*rows)
		*rows = allocate(inventory->link_count, sizeof(**rows));
	row = &(*rows)[link - inventory->links];
	if (!*row)
		*row = answers_store_lists(&tables->store, book, link);
	return *row;
}

/* For an address that is not hidden. */
static void add_visible(struct tables *tables, struct entries *entries, const struct rulebook *book,
			const struct host_address *entry, bool destination)
{
	uint32_t flags = NI_ADDRESS_SUBJECT | (destination ? NI_ADDRESS_DESTINATION : 0) |
			 (body_expires_with(book, entry) ? 0 : NI_ADDRESS_NAMED);
	/* An address with no slot needs no row. */
	uint32_t row =
		!tables->maps || entries->wanted < entries->room
			? row_for(tables, book, inventory_link(book->node.inventory, entry->link))
			: BLANK;

	add_entry(entries, &entry->address, row, entry->temporary ? 0 : flags);
}

/* Returns whether it has them all. */
static bool write_own_table(struct tables *tables, const struct tables_input *input,
			    struct ni_host *host)
{
	const struct node *node = &input->book->node;
	struct entries entries = begin_table(tables, NI_TABLE_OWN);
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, node->link, &count);

	for (size_t i = 0; i < count; i++)
		if (node_find(node, &own[i].address) == &own[i])
			add_visible(tables, &entries, input->book, &own[i], true);
	for (size_t i = 0; i < input->anycast_count; i++)
		add_entry(&entries, &input->anycast[i], BLANK, 0);
	for (uint32_t i = 0; i < entries.count && !host->usual_destination.flags; i++)
		if (entries.items[i].flags & NI_ADDRESS_DESTINATION &&
		    IN6_IS_ADDR_LINKLOCAL((const struct in6_addr *)entries.items[i].address))
			host->usual_destination = entries.items[i];
	host->tables[NI_TABLE_OWN] = end_table(tables, NI_TABLE_OWN, &entries);
	return entries.count == entries.wanted;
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
static bool receives_for(const struct outlook *outlook, const struct node *node,
			 const struct link *owner)
{
	return vrf_of(node->inventory, owner) == outlook->vrf &&
	       !(outlook->lower && inventory_is_stacked_on(node->inventory, owner, node->link));
}

/* As any link sees them that has none of them itself. Of a shared address, one entry counts. */
static void add_link(struct tables *tables, struct entries *entries, const struct outlook *outlook,
		     const struct rulebook *book, const struct link *link)
{
	const struct inventory *inventory = book->node.inventory;
	bool receives = receives_for(outlook, &book->node, link);
	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++) {
		const struct address *address = &own[i].address;
		const struct host_address *visible =
			inventory_find_visible(inventory, outlook->hidden, address, 0);

		if (visible == &own[i])
			add_visible(tables, entries, book, visible,
				    receives && (address->family == AF_INET ? outlook->ipv4
									    : outlook->ipv6));
		/* A flood to a hidden one is shed all the same. */
		else if (!visible && inventory_find(inventory, address, 0) == &own[i])
			add_entry(entries, address, BLANK, 0);
	}
}

/* The book's link goes first, so that its addresses are the last to be left out. */
static struct ni_table write_host_table(struct tables *tables, const struct outlook *outlook,
					const struct rulebook *book)
{
	const struct inventory *inventory = book->node.inventory;
	struct entries entries = begin_table(tables, NI_TABLE_HOST);
	struct ni_table table;

	add_link(tables, &entries, outlook, book, book->node.link);
	for (size_t i = 0; i < inventory->link_count; i++)
		if (&inventory->links[i] != book->node.link)
			add_link(tables, &entries, outlook, book, &inventory->links[i]);
	table = end_table(tables, NI_TABLE_HOST, &entries);
	/* An empty slot would tell the program that no link has the address. These match none. */
	for (uint32_t i = 0; i < table.count && entries.count < entries.wanted; i++)
		if (!tables->maps->addresses[table.first + i].flags)
			tables->maps->addresses[table.first + i].flags = NI_ADDRESS_IPV4;
	return table;
}

static bool has_uppers(struct tables *tables, const struct inventory *inventory,
		       const struct link *link)
{
	if (!tables->has_uppers) {
		tables->has_uppers = allocate(inventory->link_count, sizeof(bool));
		for (size_t i = 0; i < inventory->link_count; i++) {
			const struct link *lower =
				inventory_link(inventory, inventory->links[i].parent);

			if (lower)
				tables->has_uppers[lower - inventory->links] = true;
		}
	}
	return tables->has_uppers[link - inventory->links];
}

/* A link with no address of a family may have that protocol turned off. */
static bool takes_family(const struct node *node, int family)
{
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, node->link, &count);

	for (size_t i = 0; i < count; i++)
		if (own[i].address.family == family)
			return !node->link->loopback;
	return false;
}

static bool are_alike(const struct outlook *a, const struct outlook *b, size_t links)
{
	return a->dialect == b->dialect && a->vrf == b->vrf && a->lower == b->lower &&
	       a->ipv6 == b->ipv6 && a->ipv4 == b->ipv4 &&
	       (a->hidden && b->hidden ? memcmp(a->hidden, b->hidden, links) == 0
				       : a->hidden == b->hidden);
}

static struct outlook *outlook_for(struct tables *tables, const struct rulebook *book)
{
	const struct node *node = &book->node;
	size_t links = node->inventory->link_count;
	struct outlook outlook = {
		.dialect = node->policy->dialect,
		.hidden = (bool *)node->hidden,
		.vrf = vrf_of(node->inventory, node->link),
		.lower = has_uppers(tables, node->inventory, node->link) ? node->link->index : 0,
		.ipv6 = takes_family(node, AF_INET6),
		.ipv4 = node->policy->icmp4 && takes_family(node, AF_INET),
	};

	for (size_t i = 0; i < tables->outlook_count; i++)
		if (are_alike(&tables->outlooks[i], &outlook, links))
			return &tables->outlooks[i];
	if (node->hidden)
		outlook.hidden = memcpy(allocate(links, sizeof(bool)), node->hidden, links);
	tables->outlooks = grow(tables->outlooks, tables->outlook_count, sizeof(outlook));
	tables->outlooks[tables->outlook_count] = outlook;
	return &tables->outlooks[tables->outlook_count++];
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

static uint32_t write_policy(struct tables *tables, const struct access *access)
{
	uint32_t index = region_reserve(&tables->policies, 1);

	if (index != BLANK)
		spans_write(&tables->maps->policy[index], access);
	return index;
}

static const struct ni_host *kinds_for(struct tables *tables, const struct tables_input *input)
{
	const struct link *link = input->book->node.link;
	uint32_t mtu = MIN(link->mtu, NI_PACKET_MAX);
	struct kinds *kinds;

	for (size_t i = 0; i < tables->kinds_count; i++) {
		kinds = &tables->kinds[i];
		if (kinds->profile == input->profile && kinds->mtu == mtu &&
		    kinds->loopback == link->loopback && kinds->ethernet == link->ethernet)
			return &kinds->host;
	}
	tables->kinds = grow(tables->kinds, tables->kinds_count, sizeof(*kinds));
	kinds = &tables->kinds[tables->kinds_count++];
	*kinds = (struct kinds){input->profile, mtu, link->loopback, .ethernet = link->ethernet};
	answers_store_kinds(&tables->store, input->book, &kinds->host);
	kinds->host.policies[0] = write_policy(tables, &input->book->ipv6_access);
	return &kinds->host;
}

/* Returns whether the link may have a table of the host, which would be wrong for its own. */
static bool write_link(struct tables *tables, const struct tables_input *input,
		       struct ni_host *host)
{
	const struct rulebook *book = input->book;
	const struct link *link = book->node.link;

	*host = *kinds_for(tables, input);
	memcpy(host->mac, link->mac, sizeof(host->mac));
	host->loopback = link->loopback;
	host->bare = !link->ethernet;
	host->icmp4 = book->node.policy->icmp4;
	host->paused = input->paused;
	host->welcomes_link_local = allows_link_local(book);
	host->policies[1] = host->icmp4 ? write_policy(tables, &book->ipv4_access) : BLANK;
	host->tables[NI_TABLE_OWN] = host->tables[NI_TABLE_HOST] = no_table;
	host->node_row = BLANK;
	return !input->paused && write_own_table(tables, input, host);
}

static void write_host(struct tables *tables, const struct rulebook *book, struct ni_host *host,
		       bool with_table)
{
	struct outlook *outlook = outlook_for(tables, book);

	if (inventory_hides(book->node.inventory, book->node.hidden, book->node.link->index, 0))
		host->node_row = answers_store_lists(&tables->store, book, NULL);
	else
		host->node_row = outlook->node_row =
			outlook->node_row ?: answers_store_lists(&tables->store, book, NULL);
	if (!with_table)
		return;
	if (!outlook->table.first)
		outlook->table = write_host_table(tables, outlook, book);
	host->tables[NI_TABLE_HOST] = outlook->table;
}

static struct table_sizes needed_so_far(const struct tables *tables)
{
	return (struct table_sizes){
		.slots = MAX(tables->slots[NI_TABLE_OWN].needed,
			     tables->slots[NI_TABLE_HOST].needed),
		.answers = tables->store.rows.needed,
		.cells = tables->store.cells.needed,
		.policies = tables->policies.needed,
	};
}

static void make_live(const struct tables *tables, uint32_t entry, const struct ni_host *host)
{
	struct ni_link *link = &tables->maps->links[entry];
	bool idle = !(link->live & 1);

	link->hosts[idle] = *host;
	__atomic_store_n(&link->live, idle, __ATOMIC_RELEASE);
}

/* What all links need for themselves gets its room first. */
static void write_links(struct tables *tables, const struct tables_input *inputs, size_t count,
			bool own_only)
{
	struct ni_host *hosts = allocate(count, sizeof(*hosts));
	bool *complete = allocate(count, sizeof(*complete));

	for (size_t i = 0; i < count; i++)
		complete[i] = write_link(tables, &inputs[i], &hosts[i]);
	tables->for_links = needed_so_far(tables);
	for (size_t i = 0; i < count && !own_only; i++) {
		write_host(tables, inputs[i].book, &hosts[i], complete[i] || !tables->maps);
		if (tables->maps)
			make_live(tables, inputs[i].entry, &hosts[i]);
	}
	free(hosts);
	free(complete);
}

static void forget(struct tables *tables)
{
	for (size_t i = 0; i < tables->outlook_count; i++)
		free(tables->outlooks[i].hidden);
	for (size_t i = 0; i < DIALECT_COUNT; i++)
		free(tables->rows[i]);
	free(tables->kinds);
	free(tables->outlooks);
	free(tables->has_uppers);
}

struct tables_usage tables_usage(const struct tables *tables)
{
	return (struct tables_usage){tables->for_links, needed_so_far(tables)};
}

struct tables_usage tables_measure(const struct tables_input *inputs, size_t count, bool own_only)
{
	struct tables tables = {0};

	write_links(&tables, inputs, count, own_only);
	forget(&tables);
	return tables_usage(&tables);
}

struct tables *tables_new(struct maps *maps)
{
	struct tables *tables = allocate(1, sizeof(*tables));

	/* An only link is never appended, so its hosts and the halves go in step. */
	*tables = (struct tables){maps, .half = maps->links->live & 1};
	return tables;
}

void tables_free(struct tables *tables)
{
	if (tables)
		forget(tables);
	free(tables);
}

static struct region region_of(uint32_t part, uint32_t capacity)
{
	return (struct region){part * capacity, capacity, 0};
}

void tables_publish(struct tables *tables, const struct tables_input *inputs, size_t count)
{
	struct maps *maps = tables->maps;
	const struct table_sizes *capacity = &maps->capacity;
	bool half = !tables->half;

	forget(tables);
	memset(tables, 0, sizeof(*tables));
	tables->maps = maps;
	tables->half = half;
	tables->seeds[0] = hash_seed();
	tables->seeds[1] = hash_seed();
	for (uint32_t scope = 0; scope < NI_TABLE_COUNT; scope++)
		tables->slots[scope] = region_of(scope * HALVES + half, capacity->slots);
	tables->policies = region_of(half, capacity->policies);
	tables->store = (struct answer_store){maps->answers, maps->bodies,
					      region_of(half, capacity->answers),
					      region_of(half, capacity->cells)};
	write_links(tables, inputs, count, false);
}

static bool has_room(const struct tables *tables)
{
	return region_has_room(&tables->slots[NI_TABLE_OWN]) &&
	       region_has_room(&tables->slots[NI_TABLE_HOST]) &&
	       region_has_room(&tables->store.rows) && region_has_room(&tables->store.cells) &&
	       region_has_room(&tables->policies);
}

bool tables_append(struct tables *tables, const struct tables_input *input, bool use)
{
	struct ni_host host;

	if (tables->maps->capacity.links == 1 || !tables->policies.capacity)
		return false;
	write_host(tables, input->book, &host, write_link(tables, input, &host));
	if (use && has_room(tables))
		make_live(tables, input->entry, &host);
	return has_room(tables);
}

const struct ni_host *tables_host(const struct maps *maps, uint32_t entry)
{
	return &maps->links[entry].hosts[maps->links[entry].live & 1];
}

const struct ni_answer *tables_answers(const struct maps *maps, uint32_t row)
{
	return row == BLANK ? NULL : &maps->answers[row];
}

const struct ni_policy *tables_policy(const struct maps *maps, uint32_t index)
{
	return index != BLANK && maps->policy[index].networks.count ? &maps->policy[index] : NULL;
}

const struct ni_address *tables_find(const struct maps *maps, const struct ni_host *host,
				     const struct address *address)
{
	const struct ni_ip key = address_key(address);

	for (const struct ni_table *table = host->tables; table < &host->tables[NI_TABLE_COUNT];
	     table++) {
		for (int choice = 0; choice < 2 && table->count; choice++) {
			const struct ni_address *entry = slot_for(maps, table, &key, choice);

			if (entry->flags && memcmp(entry->address, &key, sizeof(key)) == 0 &&
			    !(entry->flags & NI_ADDRESS_IPV4) == (address->family == AF_INET6))
				return entry;
		}
	}
	return NULL;
}

struct tables_coverage tables_coverage(const struct maps *maps, uint32_t entry,
				       const struct rulebook *book)
{
	const struct inventory *inventory = book->node.inventory;
	const struct ni_host *host = tables_host(maps, entry);
	struct tables_coverage coverage = {0};

	for (size_t i = 0; i < inventory->address_count && !host->paused; i++) {
		const struct address *address = &inventory->addresses[i].address;
		const struct ni_address *found;

		if (node_find(&book->node, address) != &inventory->addresses[i])
			continue;
		found = tables_find(maps, host, address);
		++*(found && found->row != BLANK ? &coverage.cached : &coverage.uncached);
	}
	return coverage;
}
