// SPDX-License-Identifier: MIT
#include "fastpath/tables.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/memory.h"
#include "fastpath/answers.h"

#include "fastpath/spans.h"
#include "rules/reply.h"
#include "wire/checksum.h"

enum {
	SHORT_LIST = 4,
};

/* All that a link's answers by kind and its IPv6 rules follow from. */
struct kinds {
	uint64_t profile;
	uint32_t mtu;
	bool loopback, ethernet;

	struct ni_host host; /* with just those filled in */
	bool fitted;
};

/* All that a link's table of the host follows from. */
struct outlook {
	const struct dialect *dialect;
	bool *hidden;

	struct ni_table table;
	struct ni_filter filter;
	struct tables_coverage coverage;
	uint32_t node_row; /* for a link that is not hidden itself; 0 until it is stored */
};

/* With no maps it only measures. */
struct tables {
	struct maps *maps;
	struct tables_coverage *coverage; /* by entry */
	bool half;

	struct region slots[NI_TABLE_COUNT], policies;
	struct answer_store store;
	struct table_sizes for_links;
	bool overfilled; /* the last publication did not fit, so another would not either */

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
	struct ni_filter filter;
	struct tables_coverage coverage;
};

/* What is made for one link. */
struct draft {
	struct ni_host host;
	bool complete; /* its own table; else the host's would be wrong for what that lacks */
	bool has_own;  /* all that it needs to answer for itself fitted */
	struct tables_coverage coverage;
};

static const struct ni_table no_table = {.first = BLANK};

static struct entries begin_table(const struct tables *tables, enum ni_table_scope scope)
{
	const struct region *region = &tables->slots[scope];

	return (struct entries){.room = (region->capacity - MIN(region->needed, region->capacity)) /
					SLOTS_PER_ADDRESS};
}

/* NULL if there is no room. */
static struct ni_address *add_entry(struct entries *entries, const struct address *address,
				    uint32_t row, uint32_t flags)
{
	struct ni_address *entry;
	uint64_t bit;

	if (++entries->wanted > entries->room)
		return NULL;
	entries->items = grow(entries->items, entries->count, sizeof(*entries->items));
	entry = &entries->items[entries->count++];
	*entry = (struct ni_address){
		.row = row,
		.flags = (uint16_t)(flags | NI_ADDRESS_USED |
				    (address->family == AF_INET ? NI_ADDRESS_IPV4 : 0)),
		.sum = checksum_sum(&address->in6, sizeof(address->in6)),
	};
	memcpy(entry->address, &address->in6, sizeof(entry->address));
	bit = ni_filter_bit((const struct ni_ip *)entry->address);
	if (address->family == AF_INET6)
		entries->filter.bits[ni_scope(entry->address[0])][bit / 8] |= 1 << bit % 8;
	return entry;
}

static struct tables_coverage none_of(struct tables_coverage coverage)
{
	return (struct tables_coverage){0, coverage.cached + coverage.uncached};
}

/* Frees the entries. A program's only link gets all slots, since a sparse table is faster. */
static struct ni_table end_table(struct tables *tables, enum ni_table_scope scope,
				 struct entries *entries)
{
	struct region *region = &tables->slots[scope];
	struct ni_table table = {.first = region->first + region->needed,
				 .count = entries->count * SLOTS_PER_ADDRESS};

	region->needed += entries->wanted * SLOTS_PER_ADDRESS;
	if (entries->count && tables->maps->capacity.links == 1)
		table.count = region->capacity;
	if (entries->count &&
	    !cuckoo_fill(tables->maps->addresses, &table, entries->items, entries->count)) {
		entries->count = 0;
		entries->coverage = none_of(entries->coverage);
	}
	free(entries->items);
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

static uint32_t vrf_of(const struct inventory *inventory, const struct link *link)
{
	const struct link *master = link->master ? inventory_link(inventory, link->master) : NULL;

	if (link_is_vrf(link))
		return (uint32_t)link->index;
	return master && link_is_vrf(master) ? (uint32_t)master->index : 0;
}

/* For an address of `link` that is not hidden. */
static void add_visible(struct tables *tables, struct entries *entries, const struct rulebook *book,
			const struct link *link, const struct host_address *address)
{
	uint32_t flags = NI_ADDRESS_SUBJECT | NI_ADDRESS_DESTINATION |
			 (body_expires_with(book, address) ? 0 : NI_ADDRESS_NAMED);
	/* An address with no slot needs no row. */
	uint32_t row = !tables->maps || entries->wanted < entries->room
			       ? row_for(tables, book, link)
			       : BLANK;
	struct ni_address *entry =
		add_entry(entries, &address->address, row, address->temporary ? 0 : flags);

	++*(row != BLANK ? &entries->coverage.cached : &entries->coverage.uncached);
	if (entry) {
		entry->vrf = vrf_of(book->node.inventory, link);
		entry->stack =
			link->parent ? inventory_lowest(book->node.inventory, link)->index : 0;
	}
}

/* A link can have an address twice. node_find() is slow for one that hundreds of links have. */
static bool is_first(const struct node *node, const struct host_address *own, size_t count,
		     size_t at)
{
	if (count > SHORT_LIST)
		return node_find(node, &own[at].address) == &own[at];
	for (size_t i = 0; i < at; i++)
		if (address_equal(&own[i].address, &own[at].address))
			return false;
	return true;
}

static void write_own_table(struct tables *tables, const struct tables_input *input,
			    struct draft *draft)
{
	const struct node *node = &input->book->node;
	struct entries entries = begin_table(tables, NI_TABLE_OWN);
	struct ni_host *host = &draft->host;
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, node->link, &count);

	for (size_t i = 0; i < count; i++)
		if (is_first(node, own, count, i))
			add_visible(tables, &entries, input->book, node->link, &own[i]);
	for (size_t i = 0; i < input->anycast_count; i++)
		add_entry(&entries, &input->anycast[i], BLANK, 0);
	for (uint32_t i = entries.count; i-- > 0;)
		if ((entries.items[i].flags & (NI_ADDRESS_DESTINATION | NI_ADDRESS_IPV4)) ==
		    NI_ADDRESS_DESTINATION)
			host->usual[ni_scope(entries.items[i].address[0])] = entries.items[i];
	host->filter = entries.filter;
	host->tables[NI_TABLE_OWN] = end_table(tables, NI_TABLE_OWN, &entries);
	draft->complete = entries.count == entries.wanted;
	draft->coverage = entries.coverage;
}

/* As any link sees them that has none of them itself. Of a shared address, one entry counts. */
static void add_link(struct tables *tables, struct entries *entries, const struct outlook *outlook,
		     const struct rulebook *book, const struct link *link)
{
	const struct inventory *inventory = book->node.inventory;

	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++) {
		const struct address *address = &own[i].address;
		const struct host_address *visible;

		if (is_link_scoped(address))
			continue;
		visible = inventory_find_visible(inventory, outlook->hidden, address, 0);
		if (visible == &own[i])
			add_visible(tables, entries, book, link, visible);
		/* A flood to a hidden one is shed all the same. */
		else if (!visible && inventory_find(inventory, address, 0) == &own[i])
			add_entry(entries, address, BLANK, 0);
	}
}

/* The book's link goes first, so that its addresses are the last to be left out. */
static void write_host_table(struct tables *tables, struct outlook *outlook,
			     const struct rulebook *book)
{
	const struct inventory *inventory = book->node.inventory;
	struct entries entries = begin_table(tables, NI_TABLE_HOST);

	add_link(tables, &entries, outlook, book, book->node.link);
	for (size_t i = 0; i < inventory->link_count; i++)
		if (&inventory->links[i] != book->node.link)
			add_link(tables, &entries, outlook, book, &inventory->links[i]);
	outlook->table = end_table(tables, NI_TABLE_HOST, &entries);
	outlook->filter = entries.filter;
	outlook->coverage = entries.coverage;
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
	return a->dialect == b->dialect &&
	       (a->hidden && b->hidden ? memcmp(a->hidden, b->hidden, links) == 0
				       : a->hidden == b->hidden);
}

static struct outlook *outlook_for(struct tables *tables, const struct rulebook *book)
{
	const struct node *node = &book->node;
	size_t links = node->inventory->link_count;
	struct outlook outlook = {node->policy->dialect, .hidden = (bool *)node->hidden};

	for (size_t i = 0; i < tables->outlook_count; i++)
		if (are_alike(&tables->outlooks[i], &outlook, links))
			return &tables->outlooks[i];
	if (node->hidden)
		outlook.hidden = memcpy(allocate(links, sizeof(bool)), node->hidden, links);
	tables->outlooks = grow(tables->outlooks, tables->outlook_count, sizeof(outlook));
	tables->outlooks[tables->outlook_count] = outlook;
	return &tables->outlooks[tables->outlook_count++];
}

static uint32_t write_policy(struct tables *tables, struct ni_grid *grids,
			     const struct access *access)
{
	uint32_t index = region_reserve(&tables->policies, 1);

	if (index != BLANK)
		spans_write(&tables->maps->policy[index], grids, access);
	return index;
}

static const struct kinds *kinds_for(struct tables *tables, const struct tables_input *input)
{
	const struct link *link = input->book->node.link;
	uint32_t mtu = MIN(link->mtu, NI_PACKET_MAX);
	struct kinds *kinds;

	for (size_t i = 0; i < tables->kinds_count; i++) {
		kinds = &tables->kinds[i];
		if (kinds->profile == input->profile && kinds->mtu == mtu &&
		    kinds->loopback == link->loopback && kinds->ethernet == link->ethernet)
			return kinds;
	}
	tables->kinds = grow(tables->kinds, tables->kinds_count, sizeof(*kinds));
	kinds = &tables->kinds[tables->kinds_count++];
	*kinds = (struct kinds){input->profile, mtu, link->loopback, .ethernet = link->ethernet};
	answers_store_kinds(&tables->store, input->book, &kinds->host);
	kinds->host.policies[0] =
		write_policy(tables, kinds->host.grids, &input->book->ipv6_access);
	kinds->fitted =
		region_has_room(&tables->store.rows) && region_has_room(&tables->store.cells);
	return kinds;
}

static void write_link(struct tables *tables, const struct tables_input *input, struct draft *draft)
{
	const struct inventory *inventory = input->book->node.inventory;
	const struct kinds *kinds = kinds_for(tables, input);
	struct ni_host *host = &draft->host;
	const struct rulebook *book = input->book;
	const struct link *link = book->node.link;

	*draft = (struct draft){.host = kinds->host};
	memcpy(host->mac, link->mac, sizeof(host->mac));
	host->loopback = link->loopback;
	host->bare = !link->ethernet;
	host->icmp4 = book->node.policy->icmp4;
	host->paused = input->paused;
	host->policies[1] = host->icmp4 ? write_policy(tables, NULL, &book->ipv4_access) : BLANK;
	host->tables[NI_TABLE_OWN] = host->tables[NI_TABLE_HOST] = no_table;
	host->takes_family[0] = takes_family(&book->node, AF_INET6);
	host->takes_family[1] = takes_family(&book->node, AF_INET);
	host->vrf = vrf_of(inventory, link);
	host->stack =
		has_uppers(tables, inventory, link) ? inventory_lowest(inventory, link)->index : 0;
	if (!input->paused)
		write_own_table(tables, input, draft);
	draft->has_own = kinds->fitted && draft->complete && !draft->coverage.uncached &&
			 region_has_room(&tables->policies);
}

/* What the host's table adds to the link's own. */
static struct tables_coverage cover_others(const struct tables *tables,
					   const struct outlook *outlook, const struct node *node)
{
	struct tables_coverage coverage = outlook->coverage;
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, node->link, &count);

	for (size_t i = 0; i < count; i++) {
		const struct address *address = &own[i].address;
		const struct ni_address *entry;

		if (is_link_scoped(address) || !is_first(node, own, count, i))
			continue;
		entry = cuckoo_find(tables->maps->addresses, &outlook->table, address);
		if (entry && entry->row != BLANK)
			coverage.cached--;
		else if (inventory_find_visible(node->inventory, outlook->hidden, address, 0))
			coverage.uncached--;
	}
	return coverage;
}

static void write_host(struct tables *tables, const struct rulebook *book, struct draft *draft)
{
	const struct node *node = &book->node;
	struct outlook *outlook = outlook_for(tables, book);
	struct tables_coverage others;

	if (inventory_hides(node->inventory, node->hidden, node->link->index, 0))
		draft->host.node_row = answers_store_lists(&tables->store, book, NULL);
	else
		draft->host.node_row = outlook->node_row =
			outlook->node_row ?: answers_store_lists(&tables->store, book, NULL);
	if (!outlook->table.first)
		write_host_table(tables, outlook, book);
	if (!tables->maps || draft->host.paused)
		return;
	for (size_t i = 0; i < sizeof(outlook->filter); i++)
		((uint8_t *)&draft->host.filter)[i] |= ((const uint8_t *)&outlook->filter)[i];
	others = cover_others(tables, outlook, node);
	if (draft->complete)
		draft->host.tables[NI_TABLE_HOST] = outlook->table;
	else
		others = none_of(others);
	draft->coverage.cached += others.cached;
	draft->coverage.uncached += others.uncached;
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

static void make_live(const struct tables *tables, uint32_t entry, const struct draft *draft)
{
	struct ni_link *link = &tables->maps->links[entry];
	bool idle = !(link->live & 1);

	tables->coverage[entry] = draft->coverage;
	link->hosts[idle] = draft->host;
	__atomic_store_n(&link->live, idle, __ATOMIC_RELEASE);
}

/* What all links need for themselves gets its room first. */
static void write_links(struct tables *tables, const struct tables_input *inputs, size_t count,
			bool own_only)
{
	struct draft *drafts = allocate(count, sizeof(*drafts));

	for (size_t i = 0; i < count; i++)
		write_link(tables, &inputs[i], &drafts[i]);
	tables->for_links = needed_so_far(tables);
	for (size_t i = 0; i < count && !own_only; i++) {
		write_host(tables, inputs[i].book, &drafts[i]);
		if (tables->maps)
			make_live(tables, inputs[i].entry, &drafts[i]);
	}
	free(drafts);
}

static bool has_room(const struct tables *tables)
{
	return region_has_room(&tables->slots[NI_TABLE_OWN]) &&
	       region_has_room(&tables->slots[NI_TABLE_HOST]) &&
	       region_has_room(&tables->store.rows) && region_has_room(&tables->store.cells) &&
	       region_has_room(&tables->policies);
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
	*tables = (struct tables){maps, allocate(maps->capacity.links, sizeof(*tables->coverage)),
				  .half = maps->links->live & 1};
	return tables;
}

void tables_free(struct tables *tables)
{
	if (!tables)
		return;
	forget(tables);
	free(tables->coverage);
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
	struct tables_coverage *coverage = tables->coverage;
	bool half = !tables->half;

	forget(tables);
	memset(tables, 0, sizeof(*tables));
	tables->maps = maps;
	tables->coverage = coverage;
	tables->half = half;

	for (uint32_t scope = 0; scope < NI_TABLE_COUNT; scope++)
		tables->slots[scope] = region_of(scope * HALVES + half, capacity->slots);
	tables->policies = region_of(half, capacity->policies);
	tables->store = (struct answer_store){maps->answers, maps->bodies,
					      region_of(half, capacity->answers),
					      region_of(half, capacity->cells)};
	write_links(tables, inputs, count, false);
	tables->overfilled = !has_room(tables);
}

bool tables_append(struct tables *tables, const struct tables_input *input, bool use)
{
	struct draft draft;

	if (tables->maps->capacity.links == 1 || !tables->policies.capacity)
		return false;
	write_link(tables, input, &draft);
	write_host(tables, input->book, &draft);
	if (!has_room(tables) && !(tables->overfilled && draft.has_own))
		return false;
	if (use)
		make_live(tables, input->entry, &draft);
	return true;
}

struct tables_coverage tables_coverage(const struct tables *tables, uint32_t entry)
{
	return tables->coverage[entry];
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
	return cuckoo_find(maps->addresses, &host->tables[NI_TABLE_OWN], address)
		       ?: cuckoo_find(maps->addresses, &host->tables[NI_TABLE_HOST], address);
}
