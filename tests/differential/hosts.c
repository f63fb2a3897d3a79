// SPDX-License-Identifier: MIT
#include "hosts.h"

#include <stdio.h>
#include <string.h>

#include "base/memory.h"
#include "unit/chance.h"
#include "unit/scatter.h"

enum {
	HOSTS_PER_NETWORK = 200,
	LONGEST_LABEL = 63,
	CROWD = 250,
	INDEX_STEP = 3, /* so that a link's index can't pass for its place */
};

#define ANY_OF(array) ((array)[below(ARRAY_SIZE(array))])

struct address pool_address(int family)
{
	static const char *const ipv6[] = {
		"fe80::",           "fe80::", "fe80::",     "fe80:0:0:1::",
		"fec0::",           "fd00::", "2001:db8::", "2001:db8:1::",
		"::ffff:192.0.2.0", "::",     "ff02::",     "ffff:ffff:ffff:ffff::",
	};
	static const char *const ipv4[] = {"192.0.2.0",    "192.0.2.0",   "192.0.2.128",
					   "198.51.100.0", "169.254.0.0", "127.0.0.0",
					   "0.0.0.0",      "224.0.0.0",   "8.0.0.0"};
	struct address address = address_of(family == AF_INET ? ANY_OF(ipv4) : ANY_OF(ipv6));

	address.in6.s6_addr[15] ^=
		one_in(20) ? UINT8_MAX : below(one_in(2) ? 4 : HOSTS_PER_NETWORK);
	return address;
}

static int any_family(void)
{
	return one_in(3) ? AF_INET : AF_INET6;
}

static struct prefix any_prefix(const struct address *address)
{
	size_t bits = address_size(address) * 8;

	return prefix_around(address,
			     (unsigned int)(one_in(2) ? bits - below(9) : below(bits + 1)));
}

static int index_at(size_t place)
{
	return LO + (int)place * INDEX_STEP;
}

/* The first is lo. The next two may be VRFs, and the others in those, or on an earlier link. */
static struct link random_link(size_t place, bool plain)
{
	struct link link = {
		.index = index_at(place),
		.mtu = one_in(4) ? ETH_MIN_MTU + (uint32_t)below(ETH_DATA_LEN) : ETH_DATA_LEN,
		.up = !place || !one_in(12),
		.loopback = !place,
		.ethernet = !place || !one_in(5),
	};

	if (link.ethernet) {
		random_bytes(link.mac, ETH_ALEN);
		link.mac[0] &= ~1;
	}
	if (plain || !place)
		return link;
	if (place <= 2 && one_in(2))
		strcpy(link.kind, "vrf");
	if (place > 2 && one_in(3))
		link.master = index_at(1 + below(2));
	if (place > 2 && one_in(3))
		link.parent = index_at(1 + below(place - 1));
	return link;
}

static struct host_address lasting(struct address address, int link)
{
	return (struct host_address){address, any_prefix(&address), .link = link,
				     .expires_ms = EXPIRES_NEVER};
}

static struct host_address random_entry(struct address address, int link)
{
	struct host_address entry =
		lasting(address_is_unspecified(&address) ? address_of("fe80::1") : address, link);

	entry.tentative = one_in(12);
	entry.deprecated = one_in(6);
	entry.temporary = address.family == AF_INET6 && one_in(8);
	if (one_in(6))
		entry.expires_ms = below(100000);
	return entry;
}

/* A crowded link has lists long enough to be cut. */
static void take_inventory(struct inventory *inventory)
{
	struct link *links = allocate(HOST_LINKS, sizeof(*links));
	struct host_address *addresses = allocate(2 * (size_t)CROWD, sizeof(*addresses));
	size_t crowded = one_in(4) ? below(HOST_LINKS) : HOST_LINKS, count = 0;
	bool plain = one_in(2);

	addresses[count++] = lasting(address_of("::1"), LO);
	addresses[count++] = lasting(address_of("127.0.0.1"), LO);
	for (size_t i = 0; i < HOST_LINKS; i++) {
		int only_family = one_in(4) ? any_family() : 0;

		links[i] = random_link(i, plain);
		if (i && only_family != AF_INET)
			addresses[count++] = lasting(address_of("fe80::1"), links[i].index);
		for (size_t more = i == crowded ? CROWD : below(6); more; more--) {
			struct address address =
				!only_family && one_in(8)
					? addresses[below(count)].address
					: pool_address(only_family ?: any_family());

			addresses[count++] = random_entry(address, links[i].index);
		}
	}
	inventory_init(inventory, links, HOST_LINKS, addresses, count);
}

/* Their lengths vary, so that bodies end at every offset in a cell. */
static void add_names(struct sample *sample)
{
	static const char *const domains[] = {"", ".example.com", ".Example.COM", ".a.example.net"};
	size_t count = one_in(8) ? below(NAMES_MAX + 1) : below(3);

	while (count--) {
		char text[NAME_TEXT_SIZE];

		snprintf(text, sizeof(text), "%0*zu%s", 1 + (int)below(LONGEST_LABEL), count,
			 ANY_OF(domains));
		sample_add_name(sample, text);
	}
}

static void choose_policy(struct policy *policy, bool icmp4)
{
	policy->rule_count = one_in(20) ? POLICY_RULES_MAX : below(4);
	for (size_t i = 0; i < policy->rule_count; i++) {
		struct address base = pool_address(any_family());

		policy->rules[i] = (struct rule){any_prefix(&base), !one_in(3)};
	}
	if (one_in(8))
		scatter_rules(policy, one_in(2) ? POLICY_RULES_MAX : below(POLICY_RULES_MAX));
	policy->qtypes = one_in(4) ? (unsigned int)below(POLICY_ALL_QTYPES + 1) : POLICY_ALL_QTYPES;
	policy->refuse_silently = one_in(3);
	policy->answer_privacy_addresses = one_in(2);
	policy->hide_other_links = one_in(6);
	policy->multicast = (enum multicast_policy)below(MULTICAST_OFF + 1);
	policy->dialect = &dialects[below(DIALECT_COUNT)];
	policy->icmp4 = icmp4;
}

static void choose_profile(struct sample *profile, bool icmp4)
{
	static const char *const proxied[][2] = {
		{"2001:db8::2", "printer"}, {"192.0.2.2", "printer"}, {"fe80::3", "camera"}};

	sample_init(profile);
	add_names(profile);
	choose_policy(&profile->policy, icmp4);
	if (one_in(3))
		sample_set_proxy(profile, proxied, ARRAY_SIZE(proxied));
	sample_book(profile);
}

void host_init(struct host *host, bool icmp4)
{
	take_inventory(&host->inventory);
	for (size_t i = 0; i < HOST_PROFILES; i++) {
		choose_profile(&host->profiles[i], icmp4 && !one_in(5));
		for (size_t link = 0; link < HOST_LINKS; link++)
			host->hidden[i][link] = one_in(5);
	}
}

void host_free(struct host *host)
{
	for (size_t i = 0; i < HOST_PROFILES; i++)
		sample_free(&host->profiles[i]);
	inventory_free(&host->inventory);
}

struct tables_input host_serve(const struct host *host, size_t place, struct rulebook *book)
{
	static struct address anycast;
	static bool every_link[HOST_LINKS];
	size_t profile = one_in(2) ? 0 : below(HOST_PROFILES);
	struct node node = host->profiles[profile].book.node;

	node.inventory = &host->inventory;
	node.link = &host->inventory.links[place];
	node.hidden = one_in(3) ? NULL : host->hidden[one_in(4) ? below(HOST_PROFILES) : profile];
	if (node.policy->hide_other_links)
		node.hidden = memset(every_link, true, sizeof(every_link));
	rulebook_init(book, &node);
	anycast = address_of("2001:db8:a::");
	return (struct tables_input){book, profile, .paused = one_in(12), .anycast = &anycast,
				     .anycast_count = one_in(4)};
}
