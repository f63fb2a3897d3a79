/* SPDX-License-Identifier: MIT */
/* What `attach` would do on a link, found without touching it. */
#pragma once

#include "config/settings.h"

/* Prints one line, or a warning if attaching would fail; nothing if there is no such link. */
void preview(const char *interface, bool named, const struct settings *settings);
