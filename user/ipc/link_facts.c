// SPDX-License-Identifier: MIT
#include "ipc/link_facts.h"

#include <stdlib.h>
#include <string.h>

#include "base/list.h"
#include "base/memory.h"

struct copy {
	struct link_facts facts;
	size_t users;
	LIST_ENTRY(copy) others;
};

static LIST_HEAD(, copy) copies;

/* Padding that differs only costs a copy. */
static const struct link_facts *hold(const void *facts)
{
	struct copy *copy = LIST_FIRST(&copies);

	while (copy && memcmp((const void *)copy, facts, sizeof(copy->facts)) != 0)
		copy = LIST_NEXT(copy, others);
	if (!copy) {
		copy = memcpy(allocate(1, sizeof(*copy)), facts, sizeof(copy->facts));
		LIST_INSERT_HEAD(&copies, copy, others);
	}
	copy->users++;
	return &copy->facts;
}

void link_facts_set(const struct link_facts **held, const struct link_facts *facts)
{
	struct copy *last = (struct copy *)*held;

	*held = facts ? hold(facts) : NULL;
	if (last && !--last->users) {
		LIST_REMOVE(last, others);
		free(last);
	}
}
