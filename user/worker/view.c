// SPDX-License-Identifier: MIT
#include "worker/view.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"

enum {
	DOUBT_MS = 900,
};

int view_open(struct view *view, const struct hostname *hostname, struct error *error)
{
	*view = (struct view){
		.watcher = watcher_open(WATCH_ADDRESSES, error),
		.hostname = *hostname,
		.told = *hostname,
		.changes = 1,
		.name_changes = 1,
	};
	return view->watcher ? 0 : -1;
}

void view_read_news(struct view *view)
{
	struct error error;
	int result = watcher_read(view->watcher, &error);

	if (!result)
		return;
	if (result < 0 && !view->blind)
		log_warning("%s; not answering until the host's addresses are known again",
			    error.text);
	view->blind = result < 0;
	view->changes++;
}

static void use_hostname(struct view *view, const struct hostname *hostname)
{
	if (memcmp(&view->hostname.name, &hostname->name, sizeof(hostname->name)) == 0)
		return;
	view->hostname = *hostname;
	view->name_changes++;
	view->changes++;
}

void view_take_hostname(struct view *view, const struct hostname *hostname)
{
	view->told = *hostname;
	view->doubted_since_ms = 0;
	use_hostname(view, hostname);
}

void view_check_hostname(struct view *view)
{
	struct hostname now = view->told;

	if (!hostname_refresh_bare(&now))
		view->doubted_since_ms = 0;
	else if (!view->doubted_since_ms)
		view->doubted_since_ms = clock_ms();
	if (!view->doubted_since_ms || clock_ms() - view->doubted_since_ms >= DOUBT_MS)
		use_hostname(view, &now);
}

const struct inventory *view_inventory(struct view *view)
{
	if (view->inventory_as_of != view->changes) {
		inventory_free(&view->inventory);
		watcher_snapshot(view->watcher, &view->inventory);
		view->inventory_as_of = view->changes;
	}
	return &view->inventory;
}
