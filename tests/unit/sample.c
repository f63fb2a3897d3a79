// SPDX-License-Identifier: MIT
#include "unit/sample.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static void require(bool condition, const char *text)
{
	if (!condition) {
		fprintf(stderr, "the test's own '%s' is wrong, or one too many\n", text);
		abort();
	}
}

struct address address_of(const char *text)
{
	struct address address;

	require(address_parse(&address, text), text);
	return address;
}

struct prefix prefix_of(const char *text)
{
	struct prefix prefix;
	struct error error;

	require(prefix_parse(&prefix, text, &error) == 0, text);
	return prefix;
}

struct name name_of(const char *text)
{
	struct error error;
	struct name name;

	require(name_parse(&name, text, &error) == 0, text);
	return name;
}

void sample_init(struct sample *sample)
{
	*sample = (struct sample){
		.policy = {.qtypes = POLICY_ALL_QTYPES, .dialect = &dialects[DIALECT_RFC4620]},
		.attached = ETH0,
		.mtu = ETH_DATA_LEN,
	};
	sample_add_address(sample, LO, "::1");
	sample_add_address(sample, LO, "127.0.0.1/8");
	sample_add_address(sample, ETH0, "fe80::1/64");
}

static void close_book(struct sample *sample)
{
	rulebook_free(&sample->book);
	group_set_free(&sample->groups);
	inventory_free(&sample->inventory);
}

void sample_free(struct sample *sample)
{
	close_book(sample);
	proxy_free(sample->proxy);
}

struct host_address *sample_add_address(struct sample *sample, int link, const char *text)
{
	const char *slash = strchr(text, '/');
	struct address address = address_of(strndupa(text, strcspn(text, "/")));
	size_t length = slash ? strtoul(slash + 1, NULL, 10) : address_size(&address) * CHAR_BIT;

	require(sample->address_count < SAMPLE_ADDRESSES_MAX, text);
	sample->addresses[sample->address_count] = (struct host_address){
		.address = address,
		.subnet = prefix_around(&address, (unsigned int)length),
		.link = link,
		.expires_ms = EXPIRES_NEVER,
	};
	return &sample->addresses[sample->address_count++];
}

void sample_add_name(struct sample *sample, const char *text)
{
	require(sample->name_count < NAMES_MAX, text);
	sample->names[sample->name_count++] = name_of(text);
}

void sample_add_rule(struct sample *sample, const char *prefix, bool allow)
{
	require(sample->policy.rule_count < POLICY_RULES_MAX, prefix);
	sample->policy.rules[sample->policy.rule_count++] = (struct rule){prefix_of(prefix), allow};
}

void sample_set_proxy(struct sample *sample, const char *const (*entries)[2], size_t count)
{
	struct proxy_builder *builder = proxy_builder_new();

	for (size_t i = 0; i < count; i++) {
		struct address address = address_of(entries[i][0]);
		struct name name = name_of(entries[i][1]);
		struct error error;

		require(proxy_builder_add(builder, &address, &name, 1, &error) == 0, entries[i][1]);
	}
	proxy_free(sample->proxy);
	sample->proxy = proxy_build(builder);
	proxy_builder_free(builder);
}

static void take_inventory(struct sample *sample)
{
	struct host_address *addresses = allocate(sample->address_count, sizeof(*addresses));
	struct link *links = allocate(SAMPLE_LINKS, sizeof(*links));
	size_t count = 0;

	for (int index = LO; index <= ETH2; index++) {
		links[index - LO] = (struct link){
			.index = index,
			.mtu = sample->mtu,
			.up = index != ETH2,
			.loopback = index == LO,
			.ethernet = true,
		};
		for (size_t i = 0; i < sample->address_count; i++)
			if (sample->addresses[i].link == index)
				addresses[count++] = sample->addresses[i];
	}
	inventory_init(&sample->inventory, links, SAMPLE_LINKS, addresses, count);
}

const struct rulebook *sample_book(struct sample *sample)
{
	struct node node = {
		.inventory = &sample->inventory,
		.hidden = sample->hidden,
		.policy = &sample->policy,
		.names = sample->names,
		.name_count = sample->name_count,
		.proxy = sample->proxy,
		.groups = &sample->groups,
	};

	close_book(sample);
	take_inventory(sample);
	group_set_init(&sample->groups, sample->names, sample->name_count, sample->proxy);
	node.link = inventory_link(&sample->inventory, sample->attached);
	rulebook_init(&sample->book, &node);
	return &sample->book;
}
