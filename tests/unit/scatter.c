// SPDX-License-Identifier: MIT
#include "unit/scatter.h"

#include "unit/chance.h"

enum {
	BYTES = sizeof(struct in6_addr),
	BITS = 8 * BYTES,
};

static struct address any_address(bool may_be_extreme)
{
	struct address address = {.family = AF_INET6};
	const uint8_t extremes[] = {0x00, 0x7f, 0x80, 0xff};

	random_bytes(&address.in6, BYTES);
	for (uint8_t *half = address.in6.s6_addr; half < address.in6.s6_addr + BYTES; half += 8) {
		if (!may_be_extreme || !one_in(8))
			continue;
		half[0] = extremes[below(sizeof(extremes))];
		for (int i = 1; i < 8; i++)
			half[i] = half[0] & 1 ? 0xff : 0;
	}
	return address;
}

void scatter_rules(struct policy *policy, size_t count)
{
	bool apart = one_in(3);

	for (size_t i = 0; i < count; i++) {
		struct address address = any_address(!apart);
		size_t length = apart || one_in(2) ? BITS - below(100) : below(BITS + 1);

		if (i && !apart && !one_in(3))
			address = edge_of(&policy->rules[below(i)].prefix, one_in(2), one_in(2));
		policy->rules[i] = (struct rule){prefix_around(&address, (unsigned int)length),
						 apart || one_in(2)};
	}
	policy->rule_count = count;
}

struct address edge_of(const struct prefix *prefix, bool last, bool beyond)
{
	const struct in6_addr mask = prefix_mask(prefix);
	struct address address = prefix->base;

	for (size_t i = BYTES; i-- > BYTES - address_size(&address);) {
		uint8_t *byte = &address.in6.s6_addr[i];

		if (last)
			*byte |= ~mask.s6_addr[i];
		if (beyond)
			beyond = last ? (*byte)++ == UINT8_MAX : (*byte)-- == 0;
	}
	return address;
}
