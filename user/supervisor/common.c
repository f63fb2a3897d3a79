// SPDX-License-Identifier: MIT
#include "supervisor/common.h"

#include <malloc.h>

enum {
	HOST_LIFETIME_MS = 5000,
};

int common_open(struct common *common, const struct flags *flags, struct error *error)
{
	*common = (struct common){.loop = loop_new(false, error), .profiles.flags = flags};
	common->children = (struct children){.loop = common->loop, .hostname = &common->hostname};
	if (!common->loop || profiles_read(&common->profiles, error))
		return -1;
	common->watcher = watcher_open(WATCH_LINKS, error);
	if (!common->watcher)
		return -1;
	watcher_snapshot(common->watcher, &common->links);
	common->link_changes = 1;
	return 0;
}

void common_read_links(struct common *common)
{
	int result = watcher_read(common->watcher, IGNORE_ERROR);

	if (!result)
		return;
	common->blind = result < 0;
	common->link_changes++;
	inventory_free(&common->links);
	watcher_snapshot(common->watcher, &common->links);
}

const struct inventory *common_host(struct common *common, int link, bool fresh,
				    struct error *error)
{
	if (fresh || !common->host.links || clock_ms() - common->host_as_of_ms > HOST_LIFETIME_MS ||
	    !inventory_link(&common->host, link)) {
		inventory_free(&common->host);
		if (watcher_read_once(WATCH_ADDRESSES, &common->host, error))
			return NULL;
		common->host_as_of_ms = clock_ms();
	}
	if (inventory_link(&common->host, link))
		return &common->host;
	error_set(error, 0, "the interface has gone");
	return NULL;
}

void common_rest(struct common *common)
{
	inventory_free(&common->host);
#ifdef __GLIBC__
	malloc_trim(0);
#endif
}
