/* SPDX-License-Identifier: MIT */
/* Gathers what only root can know of a link, and chooses its mode. */
#pragma once

#include "fastpath/attach.h"
#include "ipc/instance.h"

/*
 * Completes the situation, and plans as attachment_plan() does. Run by another user than root, it
 * judges from what that user can see.
 */
int plan_attachment(struct attachment *attachment, enum mode wanted,
		    const struct instance *instance, struct situation *situation,
		    struct error *error);
