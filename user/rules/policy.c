// SPDX-License-Identifier: MIT
#include "rules/policy.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
	IPV4_BITS = 32,
	/* Longer prefixes have no broadcast address (RFC 3021). */
	LONGEST_WITH_BROADCAST = 30,
};

static const struct {
	const char *prefix;
	bool only_on_loopback;
} defaults[] = {
	{"fe80::/10", false},
	{"169.254.0.0/16", false},
	{"::1/128", true},
	{"127.0.0.0/8", true},
};

static void add(struct access *access, struct prefix prefix, bool allow)
{
	access->rules = grow(access->rules, access->count, sizeof(*access->rules));
	access->rules[access->count++] = (struct rule){prefix, allow};
}

static void deny_broadcast(struct access *access, in_addr_t broadcast)
{
	add(access, (struct prefix){address_from(AF_INET, &broadcast), IPV4_BITS}, false);
}

/* A broadcast address is a forged source, and a reply to it would reach the whole subnet. */
static void add_subnets(struct access *access, const struct inventory *inventory,
			const struct link *link)
{
	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++) {
		const struct prefix *subnet = &own[i].subnet;

		if (own[i].address.family != AF_INET)
			continue;
		add(access, *subnet, true);
		if (subnet->length <= LONGEST_WITH_BROADCAST)
			deny_broadcast(access, subnet->base.in6.s6_addr32[3] |
						       ~prefix_mask(subnet).s6_addr32[3]);
		if (own[i].broadcast.s_addr)
			deny_broadcast(access, own[i].broadcast.s_addr);
	}
}

/* The longest first. Of two rules for one prefix, the denial. */
static int compare_rules(const void *left, const void *right)
{
	const struct rule *a = left;
	const struct rule *b = right;
	int order = (int)b->prefix.length - (int)a->prefix.length;

	if (!order)
		order = address_compare(&a->prefix.base, &b->prefix.base);
	return order ? order : a->allow - b->allow;
}

static void sort_and_prune(struct access *access)
{
	size_t kept = 1;

	if (!access->count)
		return;
	qsort(access->rules, access->count, sizeof(*access->rules), compare_rules);
	for (size_t i = 1; i < access->count; i++)
		if (!prefix_equal(&access->rules[i].prefix, &access->rules[kept - 1].prefix))
			access->rules[kept++] = access->rules[i];
	access->count = kept;
}

void access_init(struct access *access, int family, const struct policy *policy,
		 const struct inventory *inventory, const struct link *link)
{
	*access = (struct access){0};
	if (family == AF_INET && !policy->icmp4)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(defaults); i++) {
		struct prefix prefix;

		if (prefix_parse(&prefix, defaults[i].prefix, IGNORE_ERROR) == 0 &&
		    prefix.base.family == family &&
		    ((link && link->loopback) || !defaults[i].only_on_loopback))
			add(access, prefix, true);
	}
	for (size_t i = 0; i < policy->rule_count; i++)
		if (policy->rules[i].prefix.base.family == family)
			add(access, policy->rules[i].prefix, policy->rules[i].allow);
	if (family == AF_INET && link)
		add_subnets(access, inventory, link);
	sort_and_prune(access);
}

void access_free(struct access *access)
{
	free(access->rules);
	*access = (struct access){0};
}

bool access_allows(const struct access *access, const struct address *source)
{
	for (size_t i = 0; i < access->count; i++)
		if (prefix_contains(&access->rules[i].prefix, source))
			return access->rules[i].allow;
	return false;
}

const struct rule *rule_find(const struct rule *rules, size_t count, const struct rule *rule)
{
	for (size_t i = 0; i < count; i++)
		if (rules[i].allow == rule->allow && prefix_equal(&rules[i].prefix, &rule->prefix))
			return &rules[i];
	return NULL;
}
