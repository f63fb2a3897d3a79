/* SPDX-License-Identifier: MIT */
/* `attach --check`. */
#pragma once

#include "supervisor/launch.h"

/* Validates the settings of each link, and shows its mode. Returns the exit status. */
int check_launch(const struct launch *launch);
