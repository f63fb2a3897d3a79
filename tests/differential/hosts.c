// SPDX-License-Identifier: MIT
#include "hosts.h"

#include <stdio.h>

#include "base/memory.h"
#include "unit/chance.h"
#include "unit/scatter.h"

enum {
	HOSTS_PER_NETWORK = 200,
	LONGEST_LABEL = 63,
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
					   "0.0.0.0",      "224.0.0.0"};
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

/* A crowded host has lists long enough to be cut. */
static void add_addresses(struct sample *sample)
{
	size_t count = one_in(5) ? SAMPLE_ADDRESSES_MAX - sample->address_count : below(12);
	int only_family = one_in(4) ? any_family() : 0;

	while (count--) {
		struct address address = pool_address(only_family ? only_family : any_family());
		int link = one_in(2) ? sample->attached : LO + (int)below(SAMPLE_LINKS);
		char text[ADDRESS_TEXT_SIZE];
		struct host_address *added;

		if (address_is_unspecified(&address))
			address = address_of("fe80::1");
		added = sample_add_address(sample, link, address_format(&address, text));
		added->subnet = any_prefix(&address);
		added->tentative = one_in(12);
		added->deprecated = one_in(6);
		added->temporary = address.family == AF_INET6 && one_in(8);
		added->expires_ms = one_in(6) ? below(100000) : EXPIRES_NEVER;
	}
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
	policy->multicast = (enum multicast_policy)below(MULTICAST_OFF + 1);
	policy->dialect = &dialects[below(DIALECT_COUNT)];
	policy->icmp4 = icmp4;
}

const struct rulebook *random_host(struct sample *sample, bool icmp4)
{
	static const char *const proxied[][2] = {
		{"2001:db8::2", "printer"}, {"192.0.2.2", "printer"}, {"fe80::3", "camera"}};
	const struct rulebook *book;

	sample_init(sample);
	sample->attached = one_in(10) ? LO : ETH0;
	sample->mtu = one_in(4) ? ETH_MIN_MTU + (uint32_t)below(ETH_DATA_LEN) : ETH_DATA_LEN;
	add_addresses(sample);
	for (size_t i = 0; i < SAMPLE_LINKS; i++)
		sample->hidden[i] = one_in(6);
	add_names(sample);
	choose_policy(&sample->policy, icmp4);
	if (one_in(3))
		sample_set_proxy(sample, proxied, ARRAY_SIZE(proxied));
	book = sample_book(sample);
	for (size_t i = 0; i < sample->inventory.link_count; i++) {
		random_bytes(sample->inventory.links[i].mac, ETH_ALEN);
		sample->inventory.links[i].mac[0] &= ~1;
	}
	return book;
}
