// SPDX-License-Identifier: MIT
#include "fastpath/obstacles.h"

#include <linux/if_bonding.h>
#include <string.h>

#include "fastpath/drivers.h"
#include "host/link.h"

struct findings {
	struct error reason;
	struct error steps;
	bool lasting;        /* one of them has no remedy */
	bool virtual_card;   /* only an explicit mode gets past that */
	bool unknown_driver; /* it may have no XDP in any case */
};

/* `step` clears the obstacle, or is NULL if nothing does. */
static void note(struct findings *found, const struct error *reason, const struct error *step)
{
	if (!found->reason.text[0] || (!step && !found->lasting))
		found->reason = *reason;
	found->lasting |= !step;
	if (step && !strstr(found->steps.text, step->text))
		error_append(&found->steps, ", ", "%s", step->text);
}

/* `reason` says what these offloads do to XDP. */
static void note_offloads(struct findings *found, const struct link *card, uint32_t on,
			  uint32_t fixed, struct error *reason)
{
	char names[OFFLOADS_TEXT_SIZE];
	struct error step;

	error_set(&step, 0, "run 'ethtool -K %s %s off'", card->name,
		  offloads_format(on, " off ", names));
	if (on & fixed)
		error_append(reason, ", ", "and ethtool can't change that");
	note(found, reason, on & fixed ? NULL : &step);
}

static void check_offloads(struct findings *found, const struct situation *situation,
			   const struct link *card)
{
	char names[OFFLOADS_TEXT_SIZE];
	struct offloads offloads;
	struct error reason;
	uint32_t on;

	if (card_read_offloads(card, &offloads, &reason)) {
		note(found, &reason, NULL);
		return;
	}
	on = (offloads.on | footprint_offloads(&situation->footprint, card->index)) &
	     OFFLOADS_MERGING;
	if (on) {
		error_set(&reason, 0, "XDP would cost %s its %s", card->name,
			  offloads_format(on, " and ", names));
		note_offloads(found, card, on, offloads.fixed & offloads.on, &reason);
	}
	on = offloads.on & OFFLOADS_UNTAGGING;
	if (on &&
	    (situation->foreign_vlans || link_has_vlans(situation->inventory, situation->link))) {
		error_set(&reason, 0, "%s takes VLAN tags off before XDP could see them",
			  card->name);
		note_offloads(found, card, on, offloads.fixed, &reason);
	}
}

static int check_card_mtu(const struct card *card, const struct link *link, struct error *error)
{
	if (driver_serves_mtu(card, link))
		return 0;
	return fail(error, "an MTU of %u is more than %s is known to serve with XDP", link->mtu,
		    card->driver);
}

static void check_hardware(struct findings *found, const struct situation *situation,
			   const struct link *link)
{
	struct card card = card_describe(link);
	const struct driver *driver = driver_find(card.driver);
	bool may_have_xdp = driver && !(driver->quirks & QUIRK_NO_XDP_YET);
	struct error reason, step;

	check_offloads(found, situation, link);
	if (check_card_mtu(&card, link, &reason)) {
		error_set(&step, 0, "lower the MTU to %u", xdp_plain_mtu_max());
		note(found, &reason, &step);
	}
	found->unknown_driver |= !card.reports_xdp && !driver;
	if (card.reports_xdp ? card.takes_xdp : !driver || may_have_xdp)
		return;
	/* Some drivers report no XDP for as long as one of the obstacles above stands. */
	error_set(&reason, 0, "%s offers no native XDP here", card.driver);
	if (!may_have_xdp || !found->reason.text[0])
		note(found, &reason, NULL);
}

static void check_card(struct findings *found, const struct situation *situation,
		       const struct link *card)
{
	const struct driver *driver = driver_find(card->kind);
	struct error reason;

	if (obstacles_check_kind(card, &reason)) {
		note(found, &reason, NULL);
	} else if (!card->kind[0]) {
		check_hardware(found, situation, card);
	} else if (driver) {
		error_set(&reason, 0, "native XDP would slow the other traffic of a %s",
			  card->kind);
		note(found, &reason, &(struct error){""});
		found->virtual_card = true;
	} else {
		note(found, &(struct error){"native XDP is not used on a bond of bonds"}, NULL);
	}
}

bool obstacles_find(const struct situation *situation, struct obstacles *obstacles)
{
	const struct link *card = link_next_card(situation->inventory, situation->link, NULL);
	struct findings found = {0};
	struct error reason;

	if (obstacles_check_kind(situation->link, &reason))
		note(&found, &reason, NULL);
	else if (!card)
		note(&found, &(struct error){"the bond has no ports yet"},
		     &(struct error){"add its ports"});
	for (; card; card = link_next_card(situation->inventory, situation->link, card))
		check_card(&found, situation, card);
	if (situation->split_headers)
		note(&found, &(struct error){"the driver keeps headers out of XDP's sight"}, NULL);

	*obstacles = (struct obstacles){.reason = found.reason};
	if (found.virtual_card && !found.lasting)
		error_set(&obstacles->hint, 0, "for native XDP, use --mode native");
	else if (found.steps.text[0] && !found.lasting)
		error_set(&obstacles->hint, 0, "for native XDP%s, %s, then attach or reload",
			  found.unknown_driver ? ", if the driver has it" : "", found.steps.text);
	return found.reason.text[0];
}

int obstacles_check_kind(const struct link *link, struct error *error)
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

int obstacles_check_mtu(const struct inventory *inventory, const struct link *link,
			struct error *error)
{
	for (const struct link *each = NULL; (each = link_next_card(inventory, link, each));) {
		struct card card;

		if (each->mtu <= xdp_plain_mtu_max())
			continue;
		card = card_describe(each);
		if (check_card_mtu(&card, each, error)) {
			error_append(
				error, ", ",
				"so frames may be lost or go unseen; lower it, or use --mode tc");
			return -1;
		}
	}
	return 0;
}

void obstacles_native_cost(const struct situation *situation, struct error *cost)
{
	char names[OFFLOADS_TEXT_SIZE];
	uint32_t lost = 0;

	cost->text[0] = '\0';
	for (const struct link *each = NULL;
	     (each = link_next_card(situation->inventory, situation->link, each));) {
		struct card card = card_describe(each);
		const struct driver *driver = driver_find(card.driver);
		struct offloads offloads;
		struct error part;

		card_read_offloads(each, &offloads, &part);
		lost |= offloads.on | footprint_offloads(&situation->footprint, each->index);
		error_set(&part, 0, "on %s, %s", card.driver,
			  driver ? driver->cost
				 : "not known; many NICs reset at attach and detach");
		if (!strstr(cost->text, part.text))
			error_append(cost, "; ", "%s", part.text);
	}
	if (link_is_bond(situation->link))
		error_append(cost, "; ", "the bond takes no new port that lacks XDP");
	if (lost & OFFLOADS_MERGING)
		error_append(cost, "; ", "%s can't work meanwhile",
			     offloads_format(lost & OFFLOADS_MERGING, " and ", names));
}
