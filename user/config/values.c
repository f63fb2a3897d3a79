// SPDX-License-Identifier: MIT
#include "config/values.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "base/array.h"
#include "base/clock.h"
#include "base/lines.h"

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

/* Reads the digits at `*text` on to the end of `*number`, and returns how many there were. */
static size_t take_digits(const char **text, uint64_t *number)
{
	size_t count = 0;

	for (; isdigit((unsigned char)**text); ++*text, count++)
		*number = *number > UINT64_MAX / DECIMAL / DECIMAL
				  ? UINT64_MAX
				  : *number * DECIMAL + (uint64_t)(**text - '0');
	return count;
}

int value_rate(uint32_t *per_second, uint32_t max, const char *value, struct error *error)
{
	uint64_t number = 0;

	if (!value_is_none(value) && strcasecmp(value, "unlimited") != 0 &&
	    (!take_digits(&value, &number) || number > max ||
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

int value_duration(uint32_t *ms, uint32_t max, const char *value, struct error *error)
{
	uint64_t number = 0, divisor = 1, unit = 1;
	size_t decimals = 0;

	if (!value_is_none(value)) {
		bool has_digits = take_digits(&value, &number);

		if (*value == '.') {
			value++;
			decimals = take_digits(&value, &number);
		}
		/* With no unit, 10.000 may mean ten or ten thousand. */
		if (!has_digits || decimals > DECIMALS_MAX)
			unit = 0;
		else if (*value || decimals)
			unit = unit_of(value);
	}
	for (size_t i = 0; unit && i < decimals; i++)
		divisor *= DECIMAL;
	if (!unit || __builtin_mul_overflow(number, unit, &number) || number % divisor ||
	    number / divisor > max)
		return fail(
			error,
			"expected a whole number of milliseconds from 0 to %u, or a time such as 2s",
			max);
	*ms = (uint32_t)(number / divisor);
	return 0;
}
