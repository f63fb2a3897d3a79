/* SPDX-License-Identifier: MIT */
/* What `attach` would do on a link, found without touching it. */
#pragma once

#include "config/settings.h"
#include "rules/inventory.h"

/* Prints one line, unless attaching would fail. The inventory must have the addresses. */
int preview(const char *interface, const struct inventory *inventory, const struct link *link,
	    bool named, const struct settings *settings, struct error *error);
