// SPDX-License-Identifier: MIT
#include "fastpath/mtu_dip.h"

#include "fastpath/drivers.h"
#include "host/link.h"
#include "host/watcher.h"

/* Returns whether it was raised. An MTU that someone else has set meanwhile stands. */
static bool raise_again(const struct link *before, struct error *failure)
{
	struct error unused;
	struct link now;

	return before->mtu > xdp_plain_mtu_max() &&
	       link_by_index(&now, before->index, &unused) == 0 && now.mtu == xdp_plain_mtu_max() &&
	       link_set_mtu(before, before->mtu, failure) == 0;
}

/* The kernel lowers the MTU of a link with that of the one below it, but never raises it. */
static void raise_stack(const struct inventory *before, const struct link *link,
			struct error *failure)
{
	if (!raise_again(link, failure))
		return;
	for (size_t i = 0; i < before->link_count; i++)
		if (before->links[i].parent == link->index)
			raise_stack(before, &before->links[i], failure);
}

int mtu_dip_remove_except(const struct hooks *hooks, uint32_t id, struct error *error)
{
	struct error failure = {0};
	struct inventory before;
	const struct link *link;
	int result;

	if (watcher_look_once(WATCH_LINKS, &before, error))
		return -1;
	link = inventory_link(&before, hooks->link);
	if (link && link->mtu > xdp_plain_mtu_max())
		link_set_mtu(link, xdp_plain_mtu_max(), &failure);
	result = hook_remove_except(hooks, id, error);
	if (link)
		raise_stack(&before, link, &failure);
	inventory_free(&before);
	return failure.text[0] ? fail(error, "%s", failure.text) : result;
}
