// SPDX-License-Identifier: MIT
/* A search of the spans says what a walk through the rules says. */
#include <arpa/inet.h>
#include <string.h>

#include "base/memory.h"
#include "fastpath/spans.h"
#include "unit/chance.h"
#include "unit/check.h"
#include "unit/sample.h"
#include "unit/scatter.h"

enum {
	POLICIES = 600,
	EDGES = 4,
};

static struct ni_policy compiled;
static struct ni_grid grids[NI_SCOPES];

static bool compile(const struct access *access)
{
	return spans_write(&compiled, memset(grids, 0, sizeof(grids)), access);
}

static bool is_in_grid(struct address source)
{
	uint64_t network;

	memcpy(&network, &source.in6, sizeof(network));
	return ni_grid_allows(&grids[ni_scope(source.in6.s6_addr[0])], be64toh(network));
}

static void assert_agrees_on(const struct access *access, struct address source)
{
	uint64_t halves[2];

	memcpy(halves, &source.in6, sizeof(halves));
	assert_int_equal(ni_policy_allows(&compiled, be64toh(halves[0]), be64toh(halves[1])),
			 access_allows(access, &source));
	assert_true(!is_in_grid(source) || access_allows(access, &source));
}

/* At each edge, and in its network with the host of another. */
static void assert_agrees(const struct access *access)
{
	assert_true(compile(access));
	for (size_t i = 0; i < EDGES * access->count; i++) {
		struct address source = edge_of(&access->rules[i / EDGES].prefix, i & 1, i & 2);
		struct address other =
			edge_of(&access->rules[below(access->count)].prefix, one_in(2), one_in(2));

		assert_agrees_on(access, source);
		memcpy(&source.in6.s6_addr[8], &other.in6.s6_addr[8], 8);
		assert_agrees_on(access, source);
	}
}

static void any_ipv6_policy_fits_and_agrees(void **state)
{
	static struct sample sample;
	size_t most_networks = 0;

	(void)state;
	for (int i = 0; i < POLICIES; i++) {
		sample_init(&sample);
		sample.attached = one_in(2) ? LO : ETH0;
		scatter_rules(&sample.policy,
			      one_in(2) ? POLICY_RULES_MAX : below(POLICY_RULES_MAX));
		assert_agrees(&sample_book(&sample)->ipv6_access);
		if (compiled.networks.count > most_networks)
			most_networks = compiled.networks.count;
		sample_free(&sample);
	}
	assert_true(most_networks > NI_LONG_SEARCH);
}

/* Single addresses, `step` apart in the 32-bit word `word`. */
static struct access singles(const char *first, size_t count, int word, uint32_t step)
{
	static struct rule rules[SPANS_RULES_MAX + 1];

	for (size_t i = 0; i < count; i++) {
		rules[i] = (struct rule){prefix_of(first), true};
		rules[i].prefix.base.in6.s6_addr32[word] |= htonl((uint32_t)i * step);
	}
	return (struct access){rules, count};
}

static void every_number_of_ranges_agrees(void **state)
{
	(void)state;
	for (size_t count = 1; count <= NI_RANGES_MAX; count++) {
		struct access access = singles("10.0.0.1", count, 3, 2);

		assert_agrees(&access);
		access = singles("2001:db8::1", count, 1, 2);
		assert_agrees(&access);
	}
}

static void neighbours_are_one_range(void **state)
{
	struct access access = singles("10.0.0.0", SPANS_RULES_MAX, 3, 1);

	(void)state;
	assert_agrees(&access);
	assert_int_equal(compiled.hosts.count, 3);
}

static void what_does_not_fit_leaves_no_spans(void **state)
{
	struct access access = singles("10.0.0.1", NI_RANGES_MAX + 1, 3, 2);

	(void)state;
	assert_false(compile(&access));
	assert_int_equal(compiled.networks.count, 0);
	access = singles("10.0.0.0", SPANS_RULES_MAX + 1, 3, 1);
	assert_false(compile(&access));
	assert_int_equal(compiled.networks.count, 0);
}

static void the_grid_has_all_but_the_blocks_that_a_denial_touches(void **state)
{
	struct rule rules[] = {{prefix_of("2001:db8:ffe0::bad"), false},
			       {prefix_of("2001:db8:30::/44"), false},
			       {prefix_of("2001:db8::/32"), true},
			       {prefix_of("fe80::/10"), true}};
	struct address source = address_of("2001:db8::1");

	(void)state;
	assert_true(compile(&(struct access){rules, ARRAY_SIZE(rules)}));
	/* A block is a /43. */
	for (uint32_t site = 0; site <= UINT16_MAX; site++) {
		source.in6.s6_addr16[2] = htons((uint16_t)site);
		assert_int_equal(is_in_grid(source), site >> 5 != 1 && site < 0xffe0);
	}
	assert_true(is_in_grid(address_of("fe80::1")) && is_in_grid(address_of("febf:ffff::1")));
	assert_false(is_in_grid(address_of("2001:db7:ffff:ffff::1")) ||
		     is_in_grid(address_of("2001:db9::1")) || is_in_grid(address_of("fec0::1")));
}

static void the_grid_has_no_source_that_the_stack_treats_specially(void **state)
{
	const char *const special[] = {"::", "::1", "::ffff:192.0.2.1", "ff00::", "ff02::1"};

	(void)state;
	assert_true(compile(&(struct access){&(struct rule){prefix_of("::/0"), true}, 1}));
	assert_true(is_in_grid(address_of("2001:db8::1")) && is_in_grid(address_of("fe80::1")));
	for (size_t i = 0; i < ARRAY_SIZE(special); i++)
		assert_false(is_in_grid(address_of(special[i])));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_ipv6_policy_fits_and_agrees),
		cmocka_unit_test(every_number_of_ranges_agrees),
		cmocka_unit_test(neighbours_are_one_range),
		cmocka_unit_test(what_does_not_fit_leaves_no_spans),
		cmocka_unit_test(the_grid_has_all_but_the_blocks_that_a_denial_touches),
		cmocka_unit_test(the_grid_has_no_source_that_the_stack_treats_specially),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
