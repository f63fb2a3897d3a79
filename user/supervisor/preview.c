// SPDX-License-Identifier: MIT
#include "supervisor/preview.h"

#include <unistd.h>

#include "base/log.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "host/readiness.h"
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

static int foresee(struct attachment *attachment, struct situation *situation,
		   const struct settings *settings, struct error *error)
{
	struct instance instance;
	struct error warning;
	int result;

	/* Where that is not allowed, the instance is not attached. */
	instance_open(&instance, situation->link->index, error);
	result = plan_attachment(attachment, settings->mode, &instance, situation, error);
	if (!result && attachment->mode == MODE_NATIVE &&
	    obstacles_check_mtu(situation->inventory, situation->link, &warning))
		log_warning("%s: %s", situation->link->name, warning.text);
	instance_close(&instance);
	return result || geteuid() != 0 ? result
					: try_loading(attachment, settings->policy.icmp4, error);
}

int preview(const char *interface, const struct inventory *inventory, const struct link *link,
	    bool named, const struct settings *settings, struct error *error)
{
	bool may_use_xdp = settings->mode == MODE_AUTO || mode_is_xdp(settings->mode);
	struct situation situation = {inventory, link, .unsettled = !named && !link->up};
	struct attachment attachment;
	struct readiness readiness;
	struct error text;

	if (geteuid() != 0 && may_use_xdp && xdp_hook_holder(link->index)) {
		log_warning("%s: it has an XDP program, so only root can tell the mode",
			    link->name);
		return 0;
	}
	if (link_check_not_port(link, error) || foresee(&attachment, &situation, settings, error))
		return -1;
	if (mode_is_xdp(attachment.mode) && !xdp_hook_has_bpffs())
		attachment.position.method = METHOD_DIRECT;
	attachment_describe(&attachment, &text);
	launch_print(interface,
		     attachment.mode == MODE_NATIVE ? "if the driver agrees, would answer in"
						    : "would answer in",
		     &text);
	readiness_find(&readiness, inventory, link, &settings->policy);
	if (readiness.cause.text[0])
		log_warning("%s: %s", link->name, readiness.cause.text);
	return 0;
}
