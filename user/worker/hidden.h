/* SPDX-License-Identifier: MIT */
/* Which links `hide` covers. One that it has covered by name stays covered when it is renamed. */
#pragma once

#include "config/settings.h"
#include "worker/view.h"

/* A flag for each link of the view's inventory, for free(). */
bool *hidden_find(const struct settings *settings, struct view *view);
