// SPDX-License-Identifier: MIT
#include "fastpath/attach.h"

#include <stdio.h>
#include <string.h>

static void choose(struct attachment *attachment, enum mode mode, const char *reason)
{
	attachment->mode = mode;
	snprintf(attachment->reason, sizeof(attachment->reason), "%s", reason);
}

static bool is_veth(const struct link *link)
{
	return strcmp(link->kind, "veth") == 0;
}

static bool has_veth_port(const struct inventory *inventory, const struct link *link)
{
	for (size_t i = 0; i < inventory->link_count; i++)
		if (inventory->links[i].master == link->index && is_veth(&inventory->links[i]))
			return true;
	return false;
}

static void choose_by_link(struct attachment *attachment, const struct inventory *inventory,
			   const struct link *link)
{
	if (link->loopback)
		choose(attachment, MODE_GENERIC, "loopback has no native XDP");
	else if (is_veth(link))
		choose(attachment, MODE_GENERIC, "a veth's peer may drop native XDP replies");
	else if (strcmp(link->kind, "bond") == 0 && has_veth_port(inventory, link))
		choose(attachment, MODE_NONE,
		       "the peer of a veth port may drop native XDP replies");
	else
		choose(attachment, MODE_NATIVE, "the driver supports XDP");
}

int attachment_plan(struct attachment *attachment, enum mode wanted,
		    const struct inventory *inventory, const struct link *link, struct error *error)
{
	struct hook_survey survey;

	*attachment = (struct attachment){.automatic = wanted == MODE_AUTO};
	if (wanted == MODE_NATIVE && is_veth(link))
		choose(attachment, wanted,
		       "as asked; the veth's peer needs GRO or XDP to get replies");
	else
		choose(attachment, wanted, "as asked");

	if (!link->ethernet && attachment->automatic)
		choose(attachment, MODE_NONE, "the link has no Ethernet header");
	if (attachment->mode == MODE_NONE)
		return 0;
	if (!link->ethernet)
		return fail(error, "XDP needs a link with an Ethernet header; use --mode none");
	if (!attachment->automatic)
		return 0;
	if (hook_survey(link->index, &survey, error))
		return -1;
	choose_by_link(attachment, inventory, link);
	/* All programs on a hook run in one mode. Native replies must still be able to leave. */
	if (survey.foreign[0] && (survey.mode == MODE_GENERIC || !is_veth(link)) &&
	    attachment->mode != MODE_NONE)
		choose(attachment, survey.mode, "another XDP program runs in this mode");
	return 0;
}

int attachment_make(struct attachment *attachment, int link, const struct program *program,
		    struct error *error)
{
	struct error refusal;

	if (hook_attach(link, attachment->mode, program, &attachment->position, &refusal) == 0)
		return 0;
	if (!attachment->automatic)
		return fail(error, "%s; use --mode auto, or --mode none", refusal.text);
	attachment->position = (struct hook_position){0};
	choose(attachment, MODE_NONE, refusal.text);
	return 0;
}

const char *attachment_method(const struct attachment *attachment)
{
	if (attachment->mode == MODE_NONE)
		return "none";
	return attachment->position.dispatcher ? "dispatcher" : "direct";
}
