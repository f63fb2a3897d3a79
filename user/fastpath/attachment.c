// SPDX-License-Identifier: MIT
#include "fastpath/attachment.h"

#include <linux/if_bonding.h>
#include <string.h>
#include <sys/param.h>

#include "fastpath/xdp_hook.h"
#include "host/link.h"

#define STAYS_NATIVE "it was native, and leaving may reset the NIC"
#define SET_NATIVE "set 'mode = native' in the link's section of the configuration file"

#define SHUTS_OTHERS_OUT "a direct attach shuts other XDP tools out"
#define HOW_TO_SHARE "sharing the hook takes libxdp 1.5.5, a bpffs and CAP_SYS_ADMIN"

const char attachment_direct_notice[] = SHUTS_OTHERS_OUT "; " HOW_TO_SHARE;

/* That of native mode depends on the driver. */
static const char *const costs[MODE_COUNT] = {
	[MODE_GENERIC] = "all other traffic is slower, and LRO and hardware GRO are off",
	[MODE_TC] = "other traffic pays a few compares, and keeps its offloads",
	[MODE_NONE] = "nothing for other traffic, but no flood of queries is shed",
};

/* The obstacles to native XDP so far. */
struct findings {
	struct string reason; /* the first one, or the first with no remedy */
	struct string steps;
	bool permanent;      /* one of them has no remedy */
	bool virtual_nic;    /* only an explicit mode gets past that */
	bool unknown_driver; /* it may have no XDP in any case */
	bool loses_frames;   /* a driver may have taken an MTU that it can't serve */
};

/* `step` clears the obstacle, or is NULL if nothing does. */
static void add_obstacle(struct findings *found, const char *reason, const char *step)
{
	if (!found->reason.text[0] || (!step && !found->permanent))
		string_set(&found->reason, "%s", reason);
	found->permanent |= !step;
	if (step && !strstr(found->steps.text, step))
		string_append(&found->steps, ", ", "%s", step);
}

/* `reason` says what these offloads do to XDP. */
static void add_offloads(struct findings *found, const struct link *nic, uint32_t on,
			 uint32_t fixed, struct string *reason)
{
	char names[OFFLOADS_TEXT_SIZE];
	struct string step;

	string_set(&step, "run 'ethtool -K %s %s off'", nic->name,
		   offloads_format(on, " off ", names));
	if (on & fixed)
		string_append(reason, ", ", "and ethtool can't change that");
	add_obstacle(found, reason->text, on & fixed ? NULL : step.text);
}

static void check_offloads(struct findings *found, const struct mode_input *input,
			   const struct link *nic)
{
	char names[OFFLOADS_TEXT_SIZE];
	struct offloads offloads;
	struct string reason;
	struct error error;
	uint32_t on;

	if (nic_read_offloads(nic, &offloads, &error)) {
		add_obstacle(found, error.text, NULL);
		return;
	}
	on = (offloads.on | undo_log_offloads(&input->undo_log, nic->index)) & OFFLOADS_MERGING;
	if (on) {
		string_set(&reason, "XDP would cost %s its %s", nic->name,
			   offloads_format(on, " and ", names));
		add_offloads(found, nic, on, offloads.fixed & offloads.on, &reason);
	}
	on = offloads.on & OFFLOADS_UNTAGGING;
	if (on && (input->foreign_vlans || link_has_vlans(input->inventory, input->link))) {
		string_set(&reason, "%s takes VLAN tags off before XDP could see them", nic->name);
		if (input->foreign_vlans == FOREIGN_VLANS_UNKNOWN &&
		    !link_has_vlans(input->inventory, input->link))
			string_append(&reason, ", and ", FOREIGN_VLANS_UNKNOWN_CAUSE);
		add_offloads(found, nic, on, offloads.fixed, &reason);
	}
}

static void check_mtu(struct findings *found, const struct nic *nic, const struct link *link)
{
	const struct driver *driver = driver_find(nic->driver);
	struct string step = {"lower the MTU"};
	struct error error;

	if (!driver_check_mtu(nic, link, &error))
		return;
	if (driver_mtu_max(driver))
		string_append(&step, " ", "to %u", driver_mtu_max(driver));
	add_obstacle(found, error.text, step.text);
	found->loses_frames |= !driver->name;
}

static void check_channels(struct findings *found, const struct link *link)
{
	struct channels channels = nic_read_channels(link);
	uint32_t fit = MIN(channels.transmit_max / 2, MIN(channels.receive, channels.transmit));
	struct string reason, step;

	if (channels.receive == fit && channels.transmit == fit)
		return;
	string_set(&reason, "%s has no spare channel for XDP beside each one in use", link->name);
	if (channels.combined)
		string_set(&step, "run 'ethtool -L %s combined %u'", link->name, fit);
	else
		string_set(&step, "run 'ethtool -L %s rx %u tx %u'", link->name, fit, fit);
	add_obstacle(found, reason.text, fit ? step.text : NULL);
}

static void check_hardware(struct findings *found, const struct mode_input *input,
			   const struct link *link)
{
	struct nic nic = nic_describe(link);
	const struct driver *driver = driver_find(nic.driver);
	bool may_have_xdp = driver->name && !(driver->quirks & QUIRK_NO_XDP_YET);
	struct string reason;

	check_offloads(found, input, link);
	check_mtu(found, &nic, link);
	if (driver->quirks & QUIRK_DOUBLES_CHANNELS)
		check_channels(found, link);
	found->unknown_driver |= !nic.reports_xdp && !driver->name;
	if (nic.reports_xdp ? nic.takes_xdp : !driver->name || may_have_xdp)
		return;
	/* Some drivers report no XDP for as long as one of the obstacles above stands. */
	string_set(&reason, "%s offers no native XDP here", nic.driver);
	if (!may_have_xdp || !found->reason.text[0])
		add_obstacle(found, reason.text, NULL);
}

/* Fails for a kind of link that never has native XDP. */
static int check_kind(const struct link *link, struct error *error)
{
	if (link->loopback)
		return fail(error, "loopback has no native XDP");
	if (!link_is_bond(link))
		return link->kind[0] && !driver_find(link->kind)->name
			       ? fail(error, "%s devices have no native XDP", link->kind)
			       : 0;
	if (link->bond_mode == BOND_MODE_BROADCAST || link->bond_mode == BOND_MODE_TLB ||
	    link->bond_mode == BOND_MODE_ALB)
		return fail(error, "a bond in this mode has no native XDP");
	return 0;
}

static void check_nic(struct findings *found, const struct mode_input *input,
		      const struct link *nic)
{
	struct string reason;
	struct error error;

	if (check_kind(nic, &error)) {
		add_obstacle(found, error.text, NULL);
	} else if (!nic->kind[0]) {
		check_hardware(found, input, nic);
	} else if (driver_find(nic->kind)->name) {
		string_set(&reason, "native XDP would slow the other traffic of a %s", nic->kind);
		add_obstacle(found, reason.text, "");
		found->virtual_nic = true;
	} else {
		add_obstacle(found, "native XDP is not used on a bond of bonds", NULL);
	}
}

/* Returns whether native XDP would cost the link an offload, be blind, or be refused. */
static bool find_obstacles(struct findings *found, const struct mode_input *input)
{
	const struct link *nic = link_next_nic(input->inventory, input->link, NULL);
	const struct link *lossy = driver_find_lossy_port(input->inventory, input->link);
	struct error error;

	*found = (struct findings){.unknown_driver = !nic};
	if (check_kind(input->link, &error))
		add_obstacle(found, error.text, NULL);
	else if (!nic)
		add_obstacle(found, "the bond has no ports yet", "add its ports");
	for (; nic; nic = link_next_nic(input->inventory, input->link, nic))
		check_nic(found, input, nic);
	if (lossy) {
		error_set(&error, 0, "%s may drop the replies that the bond hands it from XDP",
			  lossy->name);
		add_obstacle(found, error.text, NULL);
	}
	if (input->split_headers)
		add_obstacle(found, "the driver keeps headers out of XDP's sight", NULL);
	return found->reason.text[0];
}

/* The link or a port of it, or NULL. */
static const struct link *find_nic_with_vfs(const struct mode_input *input)
{
	for (const struct link *nic = NULL;
	     (nic = link_next_nic(input->inventory, input->link, nic));)
		if (!nic->kind[0] && nic_has_vfs(nic))
			return nic;
	return NULL;
}

/* Whether somebody has named the link, and has chosen this moment for a reset. */
static bool is_attended(const struct mode_input *input)
{
	return !input->by_pattern && (!input->service || input->may_reset);
}

enum resets attachment_unasked_resets(const struct mode_input *input)
{
	enum resets resets = find_nic_with_vfs(input) ? RESETS_AT_ATTACH : RESETS_NEVER;

	if (resets == RESETS_NEVER && is_attended(input))
		return resets;
	for (const struct link *each = NULL;
	     (each = link_next_nic(input->inventory, input->link, each));) {
		struct nic nic = nic_describe(each);

		resets = MAX(resets, driver_find(nic.driver)->resets);
	}
	return resets;
}

/* Leaving resets the NIC as attaching does. Where XDP is blind or lossy, the worker pauses it. */
static bool must_stay_native(const struct findings *found, const struct mode_input *input)
{
	return !found->loses_frames && attachment_unasked_resets(input) != RESETS_NEVER;
}

bool attachment_leaves_native(const struct mode_input *input)
{
	struct findings found;

	return find_obstacles(&found, input) && !must_stay_native(&found, input);
}

static void check_resets(struct findings *found, const struct mode_input *input)
{
	const struct link *shared = find_nic_with_vfs(input);
	bool portless = !link_next_nic(input->inventory, input->link, NULL);
	struct string reason, step;

	if (shared) {
		string_set(&reason, "%s has active VFs, which native XDP may interrupt",
			   shared->name);
		string_set(&step, "remove the VFs of %s", shared->name);
		add_obstacle(found, reason.text, step.text);
	}
	if (!is_attended(input) && (portless || attachment_unasked_resets(input) != RESETS_NEVER))
		add_obstacle(
			found,
			input->by_pattern
				? "native XDP may reset the NIC, and nobody named it"
				: "native XDP may reset the NIC, which a service does only at boot",
			SET_NATIVE);
}

static void give_hint(struct string *hint, const struct findings *found,
		      const struct mode_input *input)
{
	if (found->permanent)
		return;
	if (found->virtual_nic && !input->by_pattern && !input->service)
		string_set(hint, "for native XDP, use --mode native");
	else
		string_set(hint, "for native XDP%s, %s, then attach or reload",
			   found->unknown_driver ? ", if the driver has it" : "",
			   found->virtual_nic ? SET_NATIVE : found->steps.text);
}

int attachment_check_mtu(const struct inventory *inventory, const struct link *link,
			 struct error *error)
{
	for (const struct link *each = NULL; (each = link_next_nic(inventory, link, each));) {
		struct nic nic;

		if (each->mtu <= ETH_DATA_LEN)
			continue;
		nic = nic_describe(each);
		if (driver_check_mtu(&nic, each, error)) {
			error_append(
				error, ", ",
				"so frames may be lost or go unseen; lower it, or use --mode tc");
			return -1;
		}
	}
	return 0;
}

/* What other traffic pays for native XDP there. */
static void describe_native_cost(const struct mode_input *input, struct string *cost)
{
	const struct link *lossy = driver_find_lossy_port(input->inventory, input->link);
	const struct link *shared = find_nic_with_vfs(input);
	char names[OFFLOADS_TEXT_SIZE];
	uint32_t lost = 0;

	cost->text[0] = '\0';
	for (const struct link *each = NULL;
	     (each = link_next_nic(input->inventory, input->link, each));) {
		struct nic nic = nic_describe(each);
		struct offloads offloads;
		struct string part;

		nic_read_offloads(each, &offloads, IGNORE_ERROR);
		lost |= offloads.on | undo_log_offloads(&input->undo_log, each->index);
		string_set(&part, "on %s, %s", nic.driver, driver_find(nic.driver)->cost);
		if (!strstr(cost->text, part.text))
			string_append(cost, "; ", "%s", part.text);
	}
	if (shared)
		string_append(cost, "; ", "the VFs of %s may be interrupted too", shared->name);
	if (lossy)
		string_append(cost, "; ",
			      "%s may drop replies from XDP, which still count as answered",
			      lossy->name);
	if (link_is_bond(input->link))
		string_append(cost, "; ", "the bond takes no new port that lacks XDP");
	if (lost & OFFLOADS_MERGING)
		string_append(cost, "; ", "%s can't work meanwhile",
			      offloads_format(lost & OFFLOADS_MERGING, " and ", names));
}

static void choose(struct attachment *attachment, enum mode mode, const char *reason)
{
	attachment->mode = mode;
	attachment->position = (struct hook_position){0};
	string_set(&attachment->reason, "%s", reason);
	string_set(&attachment->cost, "%s", costs[mode] ? costs[mode] : "");
}

static void fall_back_to_tc(struct attachment *attachment, const struct error *refusal)
{
	choose(attachment, MODE_TC, refusal->text);
	string_set(&attachment->native_hint,
		   "for native XDP, remove that cause, then attach or reload");
}

/* It asks the kernel, so it knows the programs of other releases and of dead processes too. */
static bool is_native(const struct mode_input *input)
{
	enum mode mode;

	return xdp_hook_find(&input->hooks, &mode).program_id && mode == MODE_NATIVE;
}

static void choose_by_nics(struct attachment *attachment, const struct mode_input *input)
{
	struct findings found;
	struct error refusal;
	bool native = !check_kind(input->link, IGNORE_ERROR) && is_native(input);
	bool refused = false;

	find_obstacles(&found, input);
	if (native && must_stay_native(&found, input)) {
		choose(attachment, MODE_NATIVE, STAYS_NATIVE);
		return;
	}
	if (!found.permanent && !found.virtual_nic) {
		check_resets(&found, input);
		refused = xdp_hook_check(&input->hooks, MODE_NATIVE, &refusal);
	}
	if (found.reason.text[0]) {
		if (refused)
			add_obstacle(&found, refusal.text, "free the XDP hook");
		choose(attachment, MODE_TC, found.reason.text);
		give_hint(&attachment->native_hint, &found, input);
	} else if (refused) {
		fall_back_to_tc(attachment, &refusal);
	} else if (input->unsettled && !native) {
		/* Under XDP, some drivers refuse a larger MTU, and a bond refuses the port. */
		choose(attachment, MODE_TC, "the link is down, and may still be set up");
		string_set(&attachment->native_hint, "native XDP follows when it comes up");
		attachment->provisional = true;
	} else {
		choose(attachment, MODE_NATIVE, "XDP turns off no LRO or hardware GRO here");
	}
}

static void choose_by_link(struct attachment *attachment, const struct mode_input *input)
{
	const struct link *link = input->link;
	const char *lack = link_lacks_fast_path(link);

	if (lack && is_native(input) && attachment_unasked_resets(input) != RESETS_NEVER)
		choose(attachment, MODE_NATIVE, STAYS_NATIVE);
	else if (lack)
		choose(attachment, MODE_NONE, lack);
	else if (!link->ethernet)
		choose(attachment, MODE_TC, "the link has no Ethernet header");
	else
		choose_by_nics(attachment, input);
}

/* After the boot, a service resets a NIC that is in use only when it is told to reload. */
static bool must_await_reload(const struct mode_input *input)
{
	return input->service && !input->may_reset &&
	       (input->link->up || find_nic_with_vfs(input)) &&
	       attachment_unasked_resets(input) != RESETS_NEVER && !is_native(input);
}

int attachment_plan(struct attachment *attachment, enum mode wanted, const struct mode_input *input,
		    struct error *error)
{
	const struct link *link = input->link;

	*attachment = (struct attachment){.automatic = wanted == MODE_AUTO};
	if (attachment->automatic)
		choose_by_link(attachment, input);
	else
		choose(attachment, wanted, "as asked");
	if (!attachment->automatic && wanted != MODE_NONE && link_lacks_fast_path(link))
		return fail(error, "%s; use --mode none", link_lacks_fast_path(link));
	if (mode_is_xdp(wanted) && !link->ethernet)
		return fail(error, "XDP needs an Ethernet header; use --mode tc");
	if ((wanted == MODE_NATIVE && check_kind(link, error)) ||
	    (mode_is_xdp(wanted) && xdp_hook_check(&input->hooks, wanted, error)))
		return attachment_step_down(attachment, error);
	if (wanted == MODE_NATIVE && must_await_reload(input)) {
		choose(attachment, MODE_TC,
		       "native XDP may reset the NIC, which a service does only at boot or reload");
		string_set(&attachment->native_hint, "for native XDP, run 'nixdp reload %s'",
			   link->name);
	}
	if (attachment->mode == MODE_NATIVE)
		describe_native_cost(input, &attachment->cost);
	return 0;
}

int attachment_step_down(struct attachment *attachment, struct error *error)
{
	if (!attachment->automatic) {
		error_append(error, "; ", "use --mode auto, or --mode none");
		return -1;
	}
	if (attachment->mode == MODE_NATIVE) {
		fall_back_to_tc(attachment, error);
		return 0;
	}
	choose(attachment, MODE_NONE, error->text);
	attachment->native_hint = (struct string){""};
	return 0;
}

struct string attachment_describe(const struct attachment *attachment, const char *verb)
{
	static const char *const ways[METHOD_COUNT] = {
		[METHOD_DISPATCHER] = ", under libxdp's dispatcher",
		[METHOD_TCX] = ", through tcx",
		[METHOD_CLSACT] = ", as the last ingress filter",
	};
	enum hook_method method = attachment->position.method;
	struct string lines;

	string_set(&lines, "%s %s mode%s\nreason: %s", verb, mode_name(attachment->mode),
		   attachment->mode == MODE_NONE ? ", from the control plane" : ways[method] ?: "",
		   attachment->reason.text);
	for (const char *cost = attachment->cost.text; *cost; cost += strspn(cost, "; ")) {
		string_append(&lines, "\n", "cost: %.*s", (int)strcspn(cost, ";"), cost);
		cost += strcspn(cost, ";");
	}
	if (method == METHOD_DIRECT)
		string_append(&lines, "\n", "cost: " SHUTS_OTHERS_OUT "\nhint: " HOW_TO_SHARE);
	if (attachment->native_hint.text[0])
		string_append(&lines, "\n", "hint: %s", attachment->native_hint.text);
	return lines;
}
