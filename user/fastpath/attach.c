// SPDX-License-Identifier: MIT
#include "fastpath/attach.h"

#include <string.h>

#include "fastpath/xdp_hook.h"

const char attachment_direct_notice[] =
	"attached directly, which shuts other XDP tools out (libxdp 1.5.5 cures that, given a bpffs)";

/* That of native mode depends on the driver. */
static const char *const costs[MODE_COUNT] = {
	[MODE_GENERIC] = "all other traffic is slower, and LRO and hardware GRO are off",
	[MODE_TC] = "other traffic pays a few compares, and keeps its offloads",
	[MODE_NONE] = "nothing for other traffic, but no flood of queries is shed",
};

static void choose(struct attachment *attachment, enum mode mode, const char *reason)
{
	attachment->mode = mode;
	attachment->position = (struct hook_position){0};
	error_set(&attachment->reason, 0, "%s", reason);
	error_set(&attachment->cost, 0, "%s", costs[mode] ? costs[mode] : "");
}

static void pass_over_native(struct attachment *attachment, const struct error *refusal)
{
	choose(attachment, MODE_TC, refusal->text);
	error_set(&attachment->native_hint, 0,
		  "for native XDP, remove that cause, then attach or reload");
}

static void choose_by_link(struct attachment *attachment, const struct situation *situation)
{
	const struct link *link = situation->link;
	struct obstacles obstacles;
	struct error refusal;

	if (!link->ethernet) {
		choose(attachment, MODE_NONE, "the link has no Ethernet header");
	} else if (link_is_vrf(link)) {
		choose(attachment, MODE_NONE, "a VRF's packets pass no hook of its own");
	} else if (obstacles_find(situation, &obstacles)) {
		choose(attachment, MODE_TC, obstacles.reason.text);
		attachment->native_hint = obstacles.hint;
	} else if (xdp_hook_check(link->index, MODE_NATIVE, &refusal)) {
		pass_over_native(attachment, &refusal);
	} else if (situation->unsettled) {
		/* Under XDP, some drivers refuse a larger MTU, and a bond refuses the link as a
		 * port. */
		choose(attachment, MODE_TC, "the link is down, and may still be set up");
		error_set(&attachment->native_hint, 0, "native XDP follows when it comes up");
		attachment->provisional = true;
	} else {
		choose(attachment, MODE_NATIVE, "XDP turns off no LRO or hardware GRO here");
	}
}

int attachment_plan(struct attachment *attachment, enum mode wanted,
		    const struct situation *situation, struct error *error)
{
	const struct link *link = situation->link;

	*attachment = (struct attachment){.automatic = wanted == MODE_AUTO};
	if (attachment->automatic)
		choose_by_link(attachment, situation);
	else
		choose(attachment, wanted, "as asked");
	if (attachment->mode != MODE_NONE && !link->ethernet)
		return fail(error, "the fast path needs an Ethernet header; use --mode none");
	if ((wanted == MODE_NATIVE && obstacles_check_kind(link, error)) ||
	    (mode_is_xdp(wanted) && xdp_hook_check(link->index, wanted, error)))
		return attachment_step_down(attachment, error);
	if (attachment->mode == MODE_NATIVE)
		obstacles_native_cost(situation, &attachment->cost);
	return 0;
}

int attachment_step_down(struct attachment *attachment, struct error *error)
{
	if (!attachment->automatic) {
		error_append(error, "; ", "use --mode auto, or --mode none");
		return -1;
	}
	if (attachment->mode == MODE_NATIVE) {
		pass_over_native(attachment, error);
		return 0;
	}
	choose(attachment, MODE_NONE, error->text);
	attachment->native_hint = (struct error){0};
	return 0;
}

void attachment_describe(const struct attachment *attachment, struct error *line)
{
	static const char *const ways[METHOD_COUNT] = {
		[METHOD_DIRECT] = attachment_direct_notice,
		[METHOD_DISPATCHER] = "under libxdp's dispatcher",
		[METHOD_TCX] = "through tcx",
		[METHOD_CLSACT] = "as the last ingress filter",
	};
	enum hook_method method = attachment->position.method;

	error_set(line, 0, "%s mode (%s)", mode_name(attachment->mode), attachment->reason.text);
	if (attachment->mode == MODE_NONE)
		error_append(line, ", ", "from the control plane");
	if (ways[method])
		error_append(line, ", ", "%s", ways[method]);
	error_append(line, "; ", "cost: %s", attachment->cost.text);
	if (attachment->native_hint.text[0])
		error_append(line, "; ", "%s", attachment->native_hint.text);
}
