// SPDX-License-Identifier: MIT
#include "fastpath/attachment.h"

#include <linux/if_bonding.h>
#include <string.h>

#include "base/memory.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "host/nic.h"

enum driver_quirk {
	/* It has no XDP on kernels too old to report that, which are those before 6.3. */
	QUIRK_NO_XDP_YET = 0x01,
	/* It takes frames longer than a page, whatever it reports. */
	QUIRK_LONG_FRAMES = 0x02,
	/* It takes long frames, but then leaves XDP's first buffer empty. */
	QUIRK_HIDES_HEADERS = 0x04,
};

#define RESET "the NIC resets at attach and detach"
#define RESET_ALWAYS "the NIC may restart at every attach, reload and detach"

/* What native XDP does to a driver, where the link does not say. The manual has the sources. */
static const struct driver {
	const char *name; /* as `ethtool -i` shows it */
	const char *cost;
	unsigned int quirks;
} drivers[] = {
	{"bnxt_en", RESET_ALWAYS ", and LRO and hardware GRO can't be on", QUIRK_LONG_FRAMES},
	{"ena", RESET ", and refuses a jumbo MTU meanwhile", 0},
	{"gve", RESET_ALWAYS, QUIRK_NO_XDP_YET},
	{"hv_netvsc", "each packet on the synthetic path is copied to a new page", 0},
	{"i40e", RESET, 0},
	{"ice", RESET, 0},
	{"ixgbe", RESET ", and refuses a jumbo MTU and SR-IOV meanwhile", 0},
	{"mana", RESET_ALWAYS, 0},
	{"mlx5_core", RESET ", and each packet takes a whole page", QUIRK_HIDES_HEADERS},
	{"tun", "large frames are copied, as in generic mode", QUIRK_LONG_FRAMES},
	{"veth", "the peer loses TSO, which slows bulk TCP, and needs GRO or XDP to get replies",
	 QUIRK_LONG_FRAMES},
	{"virtio_net", "the hypervisor must segment and checksum all that it delivers", 0},
	{"vmxnet3", "the carrier drops at attach and detach, and LRO can't be on",
	 QUIRK_NO_XDP_YET},
};

const char attachment_direct_notice[] =
	"attached directly, which shuts other XDP tools out (libxdp 1.5.5 cures that, given a bpffs)";

/* That of native mode depends on the driver. */
static const char *const costs[MODE_COUNT] = {
	[MODE_GENERIC] = "all other traffic is slower, and LRO and hardware GRO are off",
	[MODE_TC] = "other traffic pays a few compares, and keeps its offloads",
	[MODE_NONE] = "nothing for other traffic, but no flood of queries is shed",
};

/* The obstacles to native XDP so far. */
struct findings {
	struct string reason;
	struct string steps;
	bool permanent;      /* one of them has no remedy */
	bool virtual_nic;    /* only an explicit mode gets past that */
	bool unknown_driver; /* it may have no XDP in any case */
};

static const struct driver *driver_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++)
		if (strcmp(drivers[i].name, name) == 0)
			return &drivers[i];
	return NULL;
}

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
		add_offloads(found, nic, on, offloads.fixed, &reason);
	}
}

static int check_nic_mtu(const struct nic *nic, const struct link *link, struct error *error)
{
	const struct driver *driver = driver_find(nic->driver);
	unsigned int quirks = driver ? driver->quirks : 0;

	if (link->mtu <= xdp_plain_mtu_max() || quirks & QUIRK_LONG_FRAMES ||
	    (nic->takes_long_frames && !(quirks & QUIRK_HIDES_HEADERS)))
		return 0;
	return fail(error, "an MTU of %u is more than %s is known to serve with XDP", link->mtu,
		    nic->driver);
}

static void check_hardware(struct findings *found, const struct mode_input *input,
			   const struct link *link)
{
	struct nic nic = nic_describe(link);
	const struct driver *driver = driver_find(nic.driver);
	bool may_have_xdp = driver && !(driver->quirks & QUIRK_NO_XDP_YET);
	struct string reason, step;
	struct error error;

	check_offloads(found, input, link);
	if (check_nic_mtu(&nic, link, &error)) {
		string_set(&step, "lower the MTU to %u", xdp_plain_mtu_max());
		add_obstacle(found, error.text, step.text);
	}
	found->unknown_driver |= !nic.reports_xdp && !driver;
	if (nic.reports_xdp ? nic.takes_xdp : !driver || may_have_xdp)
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
		return link->kind[0] && !driver_find(link->kind)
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
	const struct driver *driver = driver_find(nic->kind);
	struct string reason;
	struct error error;

	if (check_kind(nic, &error)) {
		add_obstacle(found, error.text, NULL);
	} else if (!nic->kind[0]) {
		check_hardware(found, input, nic);
	} else if (driver) {
		string_set(&reason, "native XDP would slow the other traffic of a %s", nic->kind);
		add_obstacle(found, reason.text, "");
		found->virtual_nic = true;
	} else {
		add_obstacle(found, "native XDP is not used on a bond of bonds", NULL);
	}
}

bool attachment_find_obstacles(const struct mode_input *input, struct obstacles *obstacles)
{
	const struct link *nic = link_next_nic(input->inventory, input->link, NULL);
	struct findings found = {0};
	struct error error;

	if (check_kind(input->link, &error))
		add_obstacle(&found, error.text, NULL);
	else if (!nic)
		add_obstacle(&found, "the bond has no ports yet", "add its ports");
	for (; nic; nic = link_next_nic(input->inventory, input->link, nic))
		check_nic(&found, input, nic);
	if (input->split_headers)
		add_obstacle(&found, "the driver keeps headers out of XDP's sight", NULL);

	*obstacles = (struct obstacles){.reason = found.reason};
	if (found.virtual_nic && !found.permanent)
		string_set(&obstacles->hint, "for native XDP, use --mode native");
	else if (found.steps.text[0] && !found.permanent)
		string_set(&obstacles->hint, "for native XDP%s, %s, then attach or reload",
			   found.unknown_driver ? ", if the driver has it" : "", found.steps.text);
	return found.reason.text[0];
}

int attachment_check_mtu(const struct inventory *inventory, const struct link *link,
			 struct error *error)
{
	for (const struct link *each = NULL; (each = link_next_nic(inventory, link, each));) {
		struct nic nic;

		if (each->mtu <= xdp_plain_mtu_max())
			continue;
		nic = nic_describe(each);
		if (check_nic_mtu(&nic, each, error)) {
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
	char names[OFFLOADS_TEXT_SIZE];
	uint32_t lost = 0;

	cost->text[0] = '\0';
	for (const struct link *each = NULL;
	     (each = link_next_nic(input->inventory, input->link, each));) {
		struct nic nic = nic_describe(each);
		const struct driver *driver = driver_find(nic.driver);
		struct offloads offloads;
		struct string part;

		nic_read_offloads(each, &offloads, IGNORE_ERROR);
		lost |= offloads.on | undo_log_offloads(&input->undo_log, each->index);
		string_set(&part, "on %s, %s", nic.driver,
			   driver ? driver->cost
				  : "not known; many NICs reset at attach and detach");
		if (!strstr(cost->text, part.text))
			string_append(cost, "; ", "%s", part.text);
	}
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

static void choose_by_link(struct attachment *attachment, const struct mode_input *input)
{
	const struct link *link = input->link;
	const char *lack = link_lacks_fast_path(link);
	struct obstacles obstacles;
	struct error refusal;

	if (lack) {
		choose(attachment, MODE_NONE, lack);
	} else if (!link->ethernet) {
		choose(attachment, MODE_TC, "the link has no Ethernet header");
	} else if (link_is_vrf(link)) {
		choose(attachment, MODE_NONE, "a VRF's packets pass no hook of its own");
	} else if (attachment_find_obstacles(input, &obstacles)) {
		choose(attachment, MODE_TC, obstacles.reason.text);
		attachment->native_hint = obstacles.hint;
	} else if (xdp_hook_check(link->index, MODE_NATIVE, &refusal)) {
		fall_back_to_tc(attachment, &refusal);
	} else if (input->unsettled) {
		/* Under XDP, some drivers refuse a larger MTU, and a bond refuses the port. */
		choose(attachment, MODE_TC, "the link is down, and may still be set up");
		string_set(&attachment->native_hint, "native XDP follows when it comes up");
		attachment->provisional = true;
	} else {
		choose(attachment, MODE_NATIVE, "XDP turns off no LRO or hardware GRO here");
	}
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
	if (attachment->mode != MODE_NONE && link_lacks_fast_path(link))
		return fail(error, "%s; use --mode none", link_lacks_fast_path(link));
	if (mode_is_xdp(wanted) && !link->ethernet)
		return fail(error, "XDP needs an Ethernet header; use --mode tc");
	if ((wanted == MODE_NATIVE && check_kind(link, error)) ||
	    (mode_is_xdp(wanted) && xdp_hook_check(link->index, wanted, error)))
		return attachment_step_down(attachment, error);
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

void attachment_describe(const struct attachment *attachment, struct string *line)
{
	static const char *const ways[METHOD_COUNT] = {
		[METHOD_DIRECT] = attachment_direct_notice,
		[METHOD_DISPATCHER] = "under libxdp's dispatcher",
		[METHOD_TCX] = "through tcx",
		[METHOD_CLSACT] = "as the last ingress filter",
	};
	enum hook_method method = attachment->position.method;

	string_set(line, "%s mode (%s)", mode_name(attachment->mode), attachment->reason.text);
	if (attachment->mode == MODE_NONE)
		string_append(line, ", ", "from the control plane");
	if (ways[method])
		string_append(line, ", ", "%s", ways[method]);
	string_append(line, "; ", "cost: %s", attachment->cost.text);
	if (attachment->native_hint.text[0])
		string_append(line, "; ", "%s", attachment->native_hint.text);
}
