// SPDX-License-Identifier: MIT
#include "supervisor/preview.h"

#include <unistd.h>

#include "base/log.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "host/watcher.h"
#include "supervisor/launch.h"
#include "supervisor/plan.h"

/* Only loading shows whether this kernel lets us, and takes the program. */
static int try_loading(struct attachment *attachment, bool icmp4, struct error *error)
{
	static const struct table_sizes least = {1, 1, 1, 1, 1};
	struct program *program = NULL;

	while (attachment->mode != MODE_NONE &&
	       !(program = program_load(attachment->mode, &least, icmp4, -1, error)))
		if (attachment_step_down(attachment, error))
			return -1;
	program_free(program);
	return 0;
}

static int foresee(struct attachment *attachment, int link, bool named,
		   const struct settings *settings, struct error *error)
{
	struct inventory inventory;
	struct situation situation = {.inventory = &inventory};
	struct instance instance;
	struct error warning;
	int result;

	if (watcher_look_once(WATCH_LINKS, &inventory, error))
		return -1;
	situation.link = inventory_link(&inventory, link);
	situation.unsettled = !named && situation.link && !situation.link->up;
	/* Where that is not allowed, the instance is not attached. */
	instance_open(&instance, link, error);
	result = situation.link
			 ? plan_attachment(attachment, settings->mode, &instance, &situation, error)
			 : fail(error, "the interface has gone");
	if (!result && attachment->mode == MODE_NATIVE &&
	    obstacles_check_mtu(&inventory, situation.link, &warning))
		log_warning("%s: %s", situation.link->name, warning.text);
	instance_close(&instance);
	inventory_free(&inventory);
	return result || geteuid() != 0 ? result
					: try_loading(attachment, settings->policy.icmp4, error);
}

void preview(const char *interface, bool named, const struct settings *settings)
{
	bool may_use_xdp = settings->mode == MODE_AUTO || mode_is_xdp(settings->mode);
	struct attachment attachment;
	struct error text;
	struct link link;

	if (link_by_name(&link, interface, &text))
		return;
	if (geteuid() != 0 && may_use_xdp && xdp_hook_holder(link.index)) {
		log_warning("%s: it has an XDP program, so only root can tell the mode", link.name);
		return;
	}
	if (link_check_not_port(&link, &text) ||
	    foresee(&attachment, link.index, named, settings, &text)) {
		log_warning("%s: attaching would fail: %s", link.name, text.text);
		return;
	}
	if (mode_is_xdp(attachment.mode) && !xdp_hook_has_bpffs())
		attachment.position.method = METHOD_DIRECT;
	attachment_describe(&attachment, &text);
	launch_print(interface,
		     attachment.mode == MODE_NATIVE ? "if the driver agrees, would answer in"
						    : "would answer in",
		     &text);
}
