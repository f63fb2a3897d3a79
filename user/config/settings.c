// SPDX-License-Identifier: MIT
#include "config/settings.h"

#include <assert.h>
#include <ctype.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/lines.h"
#include "base/memory.h"
#include "host/accounts.h"
#include "ni_outcomes.h"

#define FILLERS LINES_BLANKS "-_"
#define SEPARATORS LINES_BLANKS ","
#define QTYPE_CHOICE(constant, field) "|" #field
#define QTYPES (&NI_QTYPES(QTYPE_CHOICE)[1])

enum {
	DECIMAL = 10,
	DECIMALS_MAX = 9,
	DURATION_MAX_MS = 600000,
};

/* Values, in the many ways that people write them. Letter case never matters. */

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

static const char *next_choice(const char *choices)
{
	choices += strcspn(choices, "|");
	return choices + (*choices == '|');
}

/* The position of `value` in "a|b|c", or -1. Blanks, '-' and '_' do not count. */
static int position_among(const char *choices, const char *value)
{
	for (int i = 0; *choices; i++, choices = next_choice(choices))
		if (spells_choice(value, choices))
			return i;
	return -1;
}

static int choose(const char *choices, const char *value, struct error *error)
{
	int choice = position_among(choices, value);

	return choice < 0 ? fail(error, "expected one of %s", choices) : choice;
}

bool value_is_none(const char *value)
{
	return position_among("none|no|off|false", value) >= 0;
}

static bool value_is_yes(const char *value)
{
	return position_among("yes|on|true", value) >= 0;
}

int value_split(const char *list,
		int (*visit)(void *context, const char *item, struct error *error), void *context,
		struct error *error)
{
	char *copy = duplicate(list), *rest;
	const char *item = strtok_r(copy, SEPARATORS, &rest);
	int result = item ? 0 : fail(error, "the list has no item");

	for (; item && result == 0; item = strtok_r(NULL, SEPARATORS, &rest)) {
		result = visit(context, item, error);
		if (result && strcmp(item, list) != 0)
			error_prefix(error, "%.*s", NS_MAXCDNAME, item);
	}
	free(copy);
	return result;
}

int path_from(char joined[PATH_MAX], const char *directory, const char *path, struct error *error)
{
	const char *start = path[0] == '/' || strcmp(directory, "/") == 0 ? "" : directory;

	if (snprintf(joined, PATH_MAX, "%s%s%s", start, path[0] == '/' ? "" : "/", path) >=
	    PATH_MAX)
		return fail(error, "the path is longer than the limit of %d bytes", PATH_MAX - 1);
	return 0;
}

int value_proxy_path(char path[PATH_MAX], const char *directory, const char *value,
		     struct error *error)
{
	if (path_from(path, directory, value, error))
		return -1;
	/* A file that is called "off" is still a file. */
	if (strcasecmp(value, "none") == 0 ||
	    (value_is_none(value) && faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW)))
		memset(path, 0, PATH_MAX);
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
static bool parse_duration(const char *text, uint64_t *ms)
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

/* Readers, for STORE(). Each returns a number, or -1. */

/* 500, 500ms, 1.5 s, 2min; none for 0. */
static int read_duration(const struct setting_spec *spec, const char *value, struct error *error)
{
	uint64_t ms = 0;

	(void)spec;
	if (!value_is_none(value) && (!parse_duration(value, &ms) || ms > DURATION_MAX_MS))
		return fail(
			error,
			"expected a whole number of milliseconds from 0 to %d, or a time such as 2s",
			DURATION_MAX_MS);
	return (int)ms;
}

/* 100, 100/s; none or unlimited for 0. */
static int read_rate(const struct setting_spec *spec, const char *value, struct error *error)
{
	uint64_t rate = 0;

	(void)spec;
	if (!value_is_none(value) && strcasecmp(value, "unlimited") != 0 &&
	    (!text_take_digits(&value, &rate) || rate > RATE_LIMIT_MAX ||
	     (*value && strcasecmp(value + strspn(value, LINES_BLANKS), "/s") != 0)))
		return fail(error, "expected a whole number from 0 to %u, in digits only",
			    RATE_LIMIT_MAX);
	return (int)rate;
}

static int read_yes_or_no(const struct setting_spec *spec, const char *value, struct error *error)
{
	(void)spec;
	if (value_is_yes(value) || strcmp(value, "1") == 0)
		return true;
	if (value_is_none(value) || strcmp(value, "0") == 0)
		return false;
	return fail(error, "expected yes or no");
}

static int read_choice(const struct setting_spec *spec, const char *value, struct error *error)
{
	return choose(spec->argument, value, error);
}

static int read_mode(const struct setting_spec *spec, const char *value, struct error *error)
{
	int mode = read_choice(spec, value, error);

	/* Taking it for `none` would answer on a link that may be meant to stay silent. */
	if (mode < 0 && value_is_none(value))
		return fail(error, "this could mean two things: for no fast path, write none; for "
				   "no answers, leave the link out with exclude");
	return mode;
}

static int read_multicast(const struct setting_spec *spec, const char *value, struct error *error)
{
	if (value_is_none(value))
		return MULTICAST_OFF;
	return value_is_yes(value) ? MULTICAST_ALL : read_choice(spec, value, error);
}

static int add_qtype(void *context, const char *value, struct error *error)
{
	unsigned int *qtypes = context;
	uint64_t number;
	int qtype;

	if (value_is_none(value))
		return 0;
	if (strcasecmp(value, "all") == 0) {
		*qtypes = POLICY_ALL_QTYPES;
		return 0;
	}
	qtype = text_to_number(value, NI_QTYPE_COUNT - 1, &number) ? (int)number
								   : choose(QTYPES, value, error);
	if (qtype < 0)
		return -1;
	*qtypes |= 1U << qtype;
	return 0;
}

static int read_qtypes(const struct setting_spec *spec, const char *value, struct error *error)
{
	unsigned int qtypes = 0;

	(void)spec;
	return value_split(value, add_qtype, &qtypes, error) ? -1 : (int)qtypes;
}

/* The settings that are more than a number. */

static int add_name(struct draft *draft, const char *value, struct error *error)
{
	struct settings *settings = draft->settings;
	struct name name;

	if (name_parse(&name, value, error))
		return -1;
	if (!draft->given_in_level[SETTING_NAME])
		settings->name_count = 0;
	for (size_t i = 0; i < settings->name_count; i++)
		if (name_equal(&settings->names[i], &name))
			return 0;
	if (settings->name_count == NAMES_MAX)
		return fail(error, "more than the limit of %d names", NAMES_MAX);
	settings->names[settings->name_count++] = name;
	return 0;
}

static int add_rule(struct policy *policy, bool allow, const char *value, struct error *error)
{
	struct rule rule = {.allow = allow};

	if (prefix_parse(&rule.prefix, value, error))
		return -1;
	if (rule_find(policy->rules, policy->rule_count, &rule))
		return 0;
	if (policy->rule_count == POLICY_RULES_MAX)
		return fail(error, "more than the limit of %d prefixes for allow and deny together",
			    POLICY_RULES_MAX);
	policy->rules[policy->rule_count++] = rule;
	return 0;
}

static void remove_allow_rules(struct policy *policy)
{
	size_t kept = 0;

	for (size_t i = 0; i < policy->rule_count; i++)
		if (!policy->rules[i].allow)
			policy->rules[kept++] = policy->rules[i];
	policy->rule_count = kept;
}

static int add_allowed(struct draft *draft, const char *value, struct error *error)
{
	bool none = value_is_none(value);

	if (none || !draft->given_in_level[SETTING_ALLOW])
		remove_allow_rules(&draft->settings->policy);
	return none ? 0 : add_rule(&draft->settings->policy, true, value, error);
}

static int add_denied(struct draft *draft, const char *value, struct error *error)
{
	return value_is_none(value) ? 0 : add_rule(&draft->settings->policy, false, value, error);
}

static int add_hidden(struct draft *draft, const char *value, struct error *error)
{
	struct settings *settings = draft->settings;

	if (value_is_none(value))
		return 0;
	if (pattern_check(value, error))
		return -1;
	for (size_t i = 0; i < settings->hide_count; i++)
		if (strcmp(settings->hide[i], value) == 0)
			return 0;
	if (settings->hide_count == HIDE_MAX)
		return fail(error, "more than the limit of %d patterns to hide", HIDE_MAX);
	snprintf(settings->hide[settings->hide_count++], PATTERN_SIZE, "%s", value);
	return 0;
}

/* config_choose_links() takes the values. */
static int check_choice_of_links(struct draft *draft, const char *value, struct error *error)
{
	(void)draft;
	if (value[0] == '!' || value[0] == '^')
		return fail(error,
			    "a pattern can't be negated; list the links to leave out in exclude");
	return pattern_check(value, error);
}

static int set_dialect(struct draft *draft, const char *value, struct error *error)
{
	int choice = read_choice(&setting_specs[SETTING_DIALECT], value, error);

	if (choice < 0)
		return -1;
	draft->settings->policy.dialect = &dialects[choice];
	return 0;
}

static int set_proxy(struct draft *draft, const char *value, struct error *error)
{
	return value_proxy_path(draft->settings->proxy_path, draft->directory, value, error);
}

static int set_user(struct draft *draft, const char *name, struct error *error)
{
	struct settings *settings = draft->settings;
	struct account account;

	if (strlen(name) >= sizeof(settings->user))
		return fail(error, "no such user; the name is too long");
	if (account_find(&account, name, error))
		return -1;
	snprintf(settings->user, sizeof(settings->user), "%s", name);
	return 0;
}

/* The member is a bool, an enum or a number of 32 bits. */
#define STORE(reader, member)                                          \
	.read = (reader), .offset = offsetof(struct settings, member), \
	.size = sizeof((struct settings){0}.member)

const struct setting_spec setting_specs[] = {
#define SETTING(id, ...) {__VA_ARGS__},
#define FIELD(...)
#include "config/settings.def"
};

static void store(struct settings *settings, const struct setting_spec *spec, uint32_t number)
{
	void *member = (char *)settings + spec->offset;

	assert(spec->size == sizeof(bool) || spec->size == sizeof(number));
	if (spec->size == sizeof(bool))
		*(bool *)member = number;
	else
		*(uint32_t *)member = number;
}

struct string setting_choice(const struct settings *settings, enum setting setting)
{
	const struct setting_spec *spec = &setting_specs[setting];
	const void *member = (const char *)settings + spec->offset;
	uint32_t position =
		spec->size == sizeof(bool) ? *(const bool *)member : *(const uint32_t *)member;
	const char *choices = spec->argument;
	struct string word;

	while (position--)
		choices = next_choice(choices);
	string_set(&word, "%.*s", (int)strcspn(choices, "|"), choices);
	return word;
}

static bool spells_key(const char *text, const char *key)
{
	for (; *key; key++, text++)
		if (*key != (*text == '_' ? '-' : tolower((unsigned char)*text)))
			return false;
	return !*text;
}

enum setting setting_find(const char *key)
{
	enum setting setting = 0;

	while (setting < SETTING_COUNT && !spells_key(key, setting_specs[setting].key))
		setting++;
	return setting;
}

void draft_begin_level(struct draft *draft, const char *directory)
{
	draft->directory = directory;
	memset(draft->given_in_level, 0, sizeof(draft->given_in_level));
}

int draft_apply(struct draft *draft, enum setting setting, const char *value, struct error *error)
{
	const struct setting_spec *spec = &setting_specs[setting];
	int result = spec->read ? spec->read(spec, value, error) : spec->apply(draft, value, error);

	if (result < 0)
		return -1;
	if (spec->read)
		store(draft->settings, spec, (uint32_t)result);
	draft->given[setting] = draft->given_in_level[setting] = true;
	return 0;
}

int draft_finish(struct draft *draft, struct error *error)
{
	struct settings *settings = draft->settings;

	draft_begin_level(draft, "/");
	for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
		const struct setting_spec *spec = &setting_specs[setting];

		if (!draft->given[setting] && *spec->default_value &&
		    draft_apply(draft, setting, spec->default_value, error))
			return fail_within(error, "the default for --%s, %s", spec->key,
					   spec->default_value);
	}
	if (!draft->given[SETTING_MULTICAST_DELAY])
		settings->multicast_delay_ms = settings->policy.dialect->delay_ms;
	return 0;
}
