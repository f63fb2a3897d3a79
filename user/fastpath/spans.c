// SPDX-License-Identifier: MIT
#include "fastpath/spans.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* Only the IPv4 rules follow the host. Those for IPv6 are the operator's, and two defaults. */
_Static_assert(POLICY_RULES_MAX + 2 <= NI_RANGES_MAX, "any IPv6 policy must fit");

struct point {
	uint64_t network;
	uint64_t host;
};

/* The addresses, in order, whose verdict differs from that of the one before. */
struct flips {
	struct point at[2 * SPANS_RULES_MAX];
	size_t count;
};

/* Where the spans of an axis start. */
struct cuts {
	uint64_t at[1 + 2 * NI_SPANS];
	size_t count;
};

static struct point point_of(const struct in6_addr *address)
{
	uint64_t halves[2];

	memcpy(halves, address, sizeof(halves));
	return (struct point){be64toh(halves[0]), be64toh(halves[1])};
}

static int compare_numbers(const void *left, const void *right)
{
	const uint64_t *a = left;
	const uint64_t *b = right;

	return *a < *b ? -1 : *a > *b;
}

static int compare_points(const void *left, const void *right)
{
	const struct point *a = left;
	const struct point *b = right;
	int order = compare_numbers(&a->network, &b->network);

	return order ? order : compare_numbers(&a->host, &b->host);
}

static void flip_around(struct flips *flips, const struct prefix *prefix)
{
	const struct in6_addr netmask = prefix_mask(prefix);
	struct point base = point_of(&prefix->base.in6), mask = point_of(&netmask), after;

	after.host = (base.host | ~mask.host) + 1;
	after.network = (base.network | ~mask.network) + !after.host;
	flips->at[flips->count++] = base;
	/* Else the prefix ends with the last address. */
	if (after.network || after.host)
		flips->at[flips->count++] = after;
}

/* Prefixes nest, so a rule matters only if it contradicts the shorter ones, which follow it. */
static void find_flips(struct flips *flips, const struct access *access)
{
	size_t kept = 0;

	for (size_t i = 0; i < access->count; i++) {
		const struct access shorter = {&access->rules[i + 1], access->count - i - 1};
		const struct rule *rule = &access->rules[i];

		if (rule->allow != access_allows(&shorter, &rule->prefix.base))
			flip_around(flips, &rule->prefix);
	}
	qsort(flips->at, flips->count, sizeof(*flips->at), compare_points);
	/* Two at one address cancel. */
	for (size_t i = 0; i < flips->count; i++)
		if (kept && compare_points(&flips->at[kept - 1], &flips->at[i]) == 0)
			kept--;
		else
			flips->at[kept++] = flips->at[i];
	flips->count = kept;
}

static int64_t last_before(uint64_t start, uint64_t top_bit)
{
	uint64_t last = start - 1;

	if (last >> 63 == top_bit)
		return (int64_t)(last & INT64_MAX);
	return top_bit ? -1 : INT64_MAX;
}

/* Sorts the cuts and drops those that repeat. Returns whether they fit. */
static bool write_axis(struct ni_axis *axis, struct cuts *cuts)
{
	size_t kept = 1;

	qsort(cuts->at, cuts->count, sizeof(*cuts->at), compare_numbers);
	for (size_t i = 1; i < cuts->count; i++)
		if (cuts->at[i] != cuts->at[kept - 1])
			cuts->at[kept++] = cuts->at[i];
	axis->count = cuts->count = kept;
	for (uint64_t top_bit = 0; top_bit < 2; top_bit++)
		for (size_t i = 0; i < NI_SPANS; i++)
			axis->last[top_bit][i] =
				i + 1 < kept ? last_before(cuts->at[i + 1], top_bit) : INT64_MAX;
	return kept <= NI_SPANS;
}

/* Whether `point` is allowed. `passed` counts the flips up to it, so points must come in order. */
static bool advance(const struct flips *flips, size_t *passed, struct point point)
{
	while (*passed < flips->count && compare_points(&flips->at[*passed], &point) <= 0)
		++*passed;
	return *passed % 2;
}

static bool write_verdicts(struct ni_policy *policy, const struct flips *flips,
			   const struct cuts *networks, const struct cuts *hosts)
{
	size_t passed = 0, row = 0;

	for (size_t i = 0; i < networks->count; i++) {
		uint64_t network = networks->at[i];
		bool allowed = advance(flips, &passed, (struct point){network, 0});

		if (passed == flips->count || flips->at[passed].network != network) {
			policy->verdicts[i] = allowed ? NI_NETWORK_ALLOWED : NI_NETWORK_DENIED;
			continue;
		}
		if (row == NI_RANGES_MAX)
			return false;
		for (size_t span = 0; span < hosts->count; span++)
			if (advance(flips, &passed, (struct point){network, hosts->at[span]}))
				policy->rows[row][span / 8] |= 1 << span % 8;
		policy->verdicts[i] = (uint8_t)(NI_NETWORK_SPLIT + row++);
	}
	return true;
}

/* Both ends are in it. */
struct range {
	uint64_t first;
	uint64_t last;
};

static void write_grid(struct ni_grid *grid, const struct range *allowed, size_t count)
{
	uint64_t size;

	grid->first = allowed->first;
	while ((allowed[count - 1].last - grid->first) >> grid->order >= NI_GRID_BLOCKS)
		grid->order++;
	size = 1ULL << grid->order;
	for (size_t i = 0; i < count; i++) {
		uint64_t first = allowed[i].first - grid->first,
			 last = allowed[i].last - grid->first;

		for (uint64_t block = howmany(first, size); block < (last + 1) / size; block++)
			grid->allowed[block / 8] |= 1 << block % 8;
	}
}

static void write_grids(struct ni_grid *grids, const struct ni_policy *policy,
			const struct cuts *networks)
{
	/* As ni_scope() divides them. */
	static const struct range scopes[NI_SCOPES] = {{1, (0xfeULL << 56) - 1},
						       {0xfeULL << 56, (0xffULL << 56) - 1}};

	for (size_t scope = 0; scope < NI_SCOPES; scope++) {
		struct range allowed[NI_SPANS];
		size_t count = 0;

		for (size_t i = 0; i < networks->count; i++) {
			uint64_t last =
				i + 1 < networks->count ? networks->at[i + 1] - 1 : UINT64_MAX;

			allowed[count] = (struct range){MAX(networks->at[i], scopes[scope].first),
							MIN(last, scopes[scope].last)};
			count += policy->verdicts[i] == NI_NETWORK_ALLOWED &&
				 allowed[count].first <= allowed[count].last;
		}
		if (count)
			write_grid(&grids[scope], allowed, count);
	}
}

static bool compile(struct ni_policy *policy, struct ni_grid *grids, const struct access *access)
{
	struct cuts networks = {.count = 1}, hosts = {.count = 1};
	struct flips flips = {0};

	if (access->count > SPANS_RULES_MAX)
		return false;
	find_flips(&flips, access);
	if (flips.count > 2 * NI_RANGES_MAX)
		return false;
	for (const struct point *flip = flips.at; flip < flips.at + flips.count; flip++) {
		networks.at[networks.count++] = flip->network;
		/* A network that is split is a span of its own. */
		networks.at[networks.count++] = flip->network + (flip->host != 0);
		hosts.at[hosts.count++] = flip->host;
	}
	if (!write_axis(&policy->networks, &networks) || !write_axis(&policy->hosts, &hosts) ||
	    !write_verdicts(policy, &flips, &networks, &hosts))
		return false;
	if (grids)
		write_grids(grids, policy, &networks);
	return true;
}

bool spans_write(struct ni_policy *policy, struct ni_grid *grids, const struct access *access)
{
	if (compile(memset(policy, 0, sizeof(*policy)), grids, access))
		return true;
	memset(policy, 0, sizeof(*policy));
	return false;
}
