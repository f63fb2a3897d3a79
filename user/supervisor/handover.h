/* SPDX-License-Identifier: MIT */
/*
 * Hands a link to a worker: for the first time, from another supervisor, or with other settings.
 * The program that is attached stays unless the change needs another, since some NICs restart at
 * every swap. No query is lost, and after a failure the link is served as it was.
 */
#pragma once

#include "supervisor/served.h"

/*
 * Adds to `input` what only root can know, and plans as attachment_plan() does. Run by an ordinary
 * user, it judges from what that user can see. Given `unsure`, it changes nothing, and sets
 * that if a VLAN may be hidden from it.
 */
int plan_attachment(struct attachment *attachment, enum mode wanted, const struct link_files *files,
		    struct mode_input *input, bool *unsure, struct error *error);

/* With no link if that has gone. */
struct mode_input handover_mode_input(const struct served_link *served);

enum trigger {
	ON_ATTACH, /* takes over from whoever serves the link */
	ON_RELOAD,
	ON_RENAME, /* it keeps the mode, unless the settings ask for another */
	ON_LINK_CHANGE,
	/* These keep the mode. */
	ON_RESYNC,
	ON_GROWTH, /* it gets larger maps, or those that the other tc links have got */
	ON_NEW_WORKER,
};

/*
 * Needs LOCK_CHANGE. With the first three triggers the profile is fresh from served_get_profile().
 * `served` takes its own reference to it.
 */
int handover(struct served_link *served, struct profile *profile, enum trigger trigger,
	     struct warnings *warnings, struct error *error);

/* Whether ON_GROWTH is due, by a fresh look at the host. */
bool handover_needs_room(const struct served_link *served);
