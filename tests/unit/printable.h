/* SPDX-License-Identifier: MIT */
/* What the fuzzers require of any name that came from the network. */
#pragma once

#include "wire/name.h"

void assert_name_is_printable(const struct name *name);
