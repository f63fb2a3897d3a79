// SPDX-License-Identifier: MIT
#include "supervisor/plan.h"

#include <unistd.h>

#include "host/foreign_vlans.h"
#include "host/link.h"
#include "supervisor/process.h"

/* The search visits every namespace, so it is spared where XDP is out of the question. */
static bool may_use_xdp(enum mode wanted, const struct link *link)
{
	return mode_is_xdp(wanted) ||
	       (wanted == MODE_AUTO && !link->loopback && (!link->kind[0] || link_is_bond(link)));
}

int plan_attachment(struct attachment *attachment, enum mode wanted,
		    const struct instance *instance, struct situation *situation,
		    struct error *error)
{
	struct error lack;

	if (instance->attached)
		footprint_read(&situation->footprint, instance_hooks(instance).footprint);
	situation->foreign_vlans =
		may_use_xdp(wanted, situation->link) && foreign_vlans_exist(situation->link->index);
	if (attachment_plan(attachment, wanted, situation, error))
		return -1;
	if (geteuid() != 0 || process_check_privileges(true, &lack) == 0)
		return 0;
	if (process_check_privileges(false, error))
		return -1;
	while (attachment->mode != MODE_NONE) {
		*error = lack;
		if (attachment_step_down(attachment, error))
			return -1;
	}
	return 0;
}
