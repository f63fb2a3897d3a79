/* SPDX-License-Identifier: MIT */
/* The words for the lists in ni_outcomes.h. */
#pragma once

#include "ni_outcomes.h"

const char *kind_name(enum ni_kind kind);
const char *outcome_name(enum ni_outcome outcome);
const char *outcome_meaning(enum ni_outcome outcome);
