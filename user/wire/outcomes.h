/* SPDX-License-Identifier: MIT */
/* The names and meanings for the lists in ni_outcomes.h. */
#pragma once

#include "ni_outcomes.h"

/* The first NI_QTYPE_COUNT are what options and output call the Qtypes. */
extern const char *const kind_names[NI_KIND_COUNT];

const char *outcome_name(enum ni_outcome outcome);
const char *outcome_meaning(enum ni_outcome outcome);
