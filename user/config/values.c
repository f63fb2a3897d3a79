// SPDX-License-Identifier: MIT
#include "config/values.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "base/clock.h"
#include "base/lines.h"
#include "base/memory.h"
#include "base/text.h"

#define FILLERS LINES_BLANKS "-_"

enum {
	DECIMAL = 10,
	DECIMALS_MAX = 9,
};

static bool spells_choice(const char *value, const char *choice)
{
	for (; *choice && *choice != '|'; choice++) {
		if (*choice == '-')
			continue;
		if (tolower((unsigned char)*value++) != *choice)
			return false;
		if (choice[1] && choice[1] != '|')
			value += strspn(value, FILLERS);
	}
	return !*value;
}

static int position_among(const char *choices, const char *value)
{
	for (int i = 0; *choices; i++) {
		if (spells_choice(value, choices))
			return i;
		choices += strcspn(choices, "|");
		choices += *choices == '|';
	}
	return -1;
}

int value_choose(const char *choices, const char *value, struct error *error)
{
	int choice = position_among(choices, value);

	return choice < 0 ? fail(error, "expected one of %s", choices) : choice;
}

bool value_is_none(const char *value)
{
	return position_among("none|no|off|false", value) >= 0;
}

bool value_is_yes(const char *value)
{
	return position_among("yes|on|true", value) >= 0;
}

int value_rate(uint32_t *per_second, uint32_t max, const char *value, struct error *error)
{
	uint64_t number = 0;

	if (!value_is_none(value) && strcasecmp(value, "unlimited") != 0 &&
	    (!text_take_digits(&value, &number) || number > max ||
	     (*value && strcasecmp(value + strspn(value, LINES_BLANKS), "/s") != 0)))
		return fail(error, "expected a whole number from 0 to %u, in digits only", max);
	*per_second = (uint32_t)number;
	return 0;
}

/* In milliseconds, or 0. */
static uint64_t unit_of(const char *text)
{
	static const struct {
		const char *names;
		uint64_t ms;
	} units[] = {
		{"ms|msec|milliseconds", 1},
		{"s|sec|second|seconds", MS_PER_SECOND},
		{"m|min|minute|minutes", 60 * MS_PER_SECOND},
	};

	for (size_t i = 0; i < ARRAY_SIZE(units); i++)
		if (position_among(units[i].names, text + strspn(text, LINES_BLANKS)) >= 0)
			return units[i].ms;
	return 0;
}

/* False unless it is a whole number of milliseconds. */
static bool read_duration(const char *text, uint64_t *ms)
{
	uint64_t divisor = 1, unit = 1;

	if (!text_take_digits(&text, ms))
		return false;
	if (*text == '.') {
		size_t decimals = strspn(++text, "0123456789");

		if (decimals > DECIMALS_MAX || (decimals && !text_take_digits(&text, ms)))
			return false;
		while (decimals--)
			divisor *= DECIMAL;
	}
	/* With no unit, 10.000 may mean ten or ten thousand. */
	if (*text || divisor > 1)
		unit = unit_of(text);
	if (!unit || __builtin_mul_overflow(*ms, unit, ms) || *ms % divisor)
		return false;
	*ms /= divisor;
	return true;
}

int value_duration(uint32_t *ms, uint32_t max, const char *value, struct error *error)
{
	uint64_t number = 0;

	if (!value_is_none(value) && (!read_duration(value, &number) || number > max))
		return fail(
			error,
			"expected a whole number of milliseconds from 0 to %u, or a time such as 2s",
			max);
	*ms = (uint32_t)number;
	return 0;
}
