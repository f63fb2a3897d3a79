// SPDX-License-Identifier: MIT
#include "wire/outcomes.h"

#define KIND_NAME(constant, field) #field,
#define OUTCOME_TEXTS(constant, field, meaning) {#field, meaning},

const char *const kind_names[NI_KIND_COUNT] = {NI_KINDS(KIND_NAME)};
static const struct {
	const char *name;
	const char *meaning;
} outcomes[] = {NI_OUTCOMES(OUTCOME_TEXTS)};

const char *outcome_name(enum ni_outcome outcome)
{
	return outcomes[outcome].name;
}

const char *outcome_meaning(enum ni_outcome outcome)
{
	return outcomes[outcome].meaning;
}
