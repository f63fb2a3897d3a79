// SPDX-License-Identifier: MIT
#include "config/options.h"

#include <ctype.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/lines.h"
#include "base/memory.h"
#include "base/text.h"
#include "ni_outcomes.h"

/* Each list of choices is in the order of the values that it stands for. */
#define MODES "auto|native|generic|none|tc"
#define REFUSALS "reply|drop"
#define QTYPE_CHOICE(constant, field) "|" #field
#define QTYPES (&NI_QTYPES(QTYPE_CHOICE)[1])
#define PRIVACY_CHOICES "hide|answer"
#define MULTICAST_CHOICES "all|groups|off"
#define DIALECTS "rfc4620|draft-11|draft-09"
#define BOOLEANS "no|yes|off|on|false|true|0|1"

#define DEFAULT_USER "nobody"
#define DELAY_OF_DIALECT UINT32_MAX

enum {
	DEFAULT_RATE_LIMIT = 10000,
	DEFAULT_SOURCE_RATE_LIMIT = 1000,
};

/* The position of `value` among `choices`, or -1. */
static int choose(const char *choices, const char *value, struct error *error)
{
	const char *choice = choices;

	for (int i = 0; *choice; i++) {
		size_t length = strcspn(choice, "|");

		if (strncasecmp(value, choice, length) == 0 && !value[length])
			return i;
		choice += length + (choice[length] == '|');
	}
	return fail(error, "expected one of %s", choices);
}

static int parse_switch(bool *on, const char *choices, const char *value, struct error *error)
{
	int choice = choose(choices, value, error);

	if (choice < 0)
		return -1;
	*on = choice % 2;
	return 0;
}

static int parse_number(uint32_t *number, uint32_t max, const char *value, struct error *error)
{
	uint64_t parsed;

	if (!text_to_number(value, max, &parsed))
		return fail(error, "expected a whole number from 0 to %u, in digits only", max);
	*number = (uint32_t)parsed;
	return 0;
}

static int parse_mode(struct level *level, const char *value, struct error *error)
{
	int choice = choose(MODES, value, error);

	if (choice < 0)
		return -1;
	level->settings->mode = (enum mode)choice;
	return 0;
}

static int parse_name(struct level *level, const char *value, struct error *error)
{
	struct settings *settings = level->settings;
	struct name name;

	if (name_parse(&name, value, error))
		return -1;
	if (!level->has_names)
		settings->name_count = 0;
	level->has_names = true;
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
	for (size_t i = 0; i < policy->rule_count; i++)
		if (policy->rules[i].allow == allow &&
		    prefix_equal(&policy->rules[i].prefix, &rule.prefix))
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

static int parse_allow(struct level *level, const char *value, struct error *error)
{
	bool none = strcasecmp(value, "none") == 0;

	if (none || !level->has_allow)
		remove_allow_rules(&level->settings->policy);
	level->has_allow = true;
	return none ? 0 : add_rule(&level->settings->policy, true, value, error);
}

/* No level can drop another's denials, so adding a flag never lets in a source by accident. */
static int parse_deny(struct level *level, const char *value, struct error *error)
{
	return add_rule(&level->settings->policy, false, value, error);
}

/* These add up too. */
static int parse_hide(struct level *level, const char *value, struct error *error)
{
	struct settings *settings = level->settings;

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

static int parse_refuse(struct level *level, const char *value, struct error *error)
{
	return parse_switch(&level->settings->policy.refuse_silently, REFUSALS, value, error);
}

static int for_each_item(struct level *level, const char *list,
			 int (*parse)(struct level *, const char *, struct error *),
			 struct error *error)
{
	char *copy = duplicate(list), *rest = copy;
	int result = 0;

	while (rest && result == 0) {
		const char *item = lines_trim(strsep(&rest, ","));

		if (!*item)
			result = fail(error, "the list has an empty item");
		else if (strpbrk(item, LINES_BLANKS))
			result = fail(error, "an item holds a space; put commas between items");
		else if (parse(level, item, error))
			result = strchr(list, ',') ? fail_within(error, "%.*s", NS_MAXCDNAME, item)
						   : -1;
	}
	free(copy);
	return result;
}

static int add_qtype(struct level *level, const char *value, struct error *error)
{
	uint64_t number;
	int qtype = text_to_number(value, NI_QTYPE_COUNT - 1, &number)
			    ? (int)number
			    : choose(QTYPES, value, error);

	if (qtype < 0)
		return -1;
	level->settings->policy.qtypes |= 1U << qtype;
	return 0;
}

static int parse_qtypes(struct level *level, const char *value, struct error *error)
{
	level->settings->policy.qtypes = 0;
	return for_each_item(level, value, add_qtype, error);
}

static int parse_privacy(struct level *level, const char *value, struct error *error)
{
	return parse_switch(&level->settings->policy.answer_privacy_addresses, PRIVACY_CHOICES,
			    value, error);
}

static int parse_rate_limit(struct level *level, const char *value, struct error *error)
{
	return parse_number(&level->settings->rate_limit, RATE_LIMIT_MAX, value, error);
}

static int parse_source_rate_limit(struct level *level, const char *value, struct error *error)
{
	return parse_number(&level->settings->source_rate_limit, RATE_LIMIT_MAX, value, error);
}

static int parse_multicast(struct level *level, const char *value, struct error *error)
{
	int choice = choose(MULTICAST_CHOICES, value, error);

	if (choice < 0)
		return -1;
	level->settings->policy.multicast = (enum multicast_policy)choice;
	return 0;
}

static int parse_multicast_delay(struct level *level, const char *value, struct error *error)
{
	return parse_number(&level->settings->multicast_delay_ms, MULTICAST_DELAY_MAX_MS, value,
			    error);
}

static int parse_dialect(struct level *level, const char *value, struct error *error)
{
	int choice = choose(DIALECTS, value, error);

	if (choice < 0)
		return -1;
	level->settings->policy.dialect = &dialects[choice];
	return 0;
}

static int parse_proxy(struct level *level, const char *value, struct error *error)
{
	level->settings->proxy_path[0] = '\0';
	if (strcasecmp(value, "none") == 0)
		return 0;
	return path_from(level->settings->proxy_path, level->directory, value, error);
}

static int parse_icmp4(struct level *level, const char *value, struct error *error)
{
	if (parse_switch(&level->settings->policy.icmp4, BOOLEANS, value, error))
		return fail(error, "expected yes or no");
	return 0;
}

static int set_user(struct settings *settings, const char *name, struct error *error)
{
	const struct passwd *user = getpwnam(name);

	if (!user || strlen(name) >= sizeof(settings->user))
		return fail(error, "no such user; name an unprivileged account that exists");
	if (user->pw_uid == 0)
		return fail(error, "this user has ID 0; name an unprivileged account");
	snprintf(settings->user, sizeof(settings->user), "%s", name);
	return 0;
}

static int parse_user(struct level *level, const char *value, struct error *error)
{
	return set_user(level->settings, value, error);
}

const struct option_spec options[] = {
	{"mode", MODES, "where the fast path runs (default: auto)", .parse = parse_mode},
	{"name", "NAME", "a name to answer with; repeatable (default: the host name)",
	 .parse = parse_name, .is_list = true},
	{"allow", "PREFIX", "answer these sources as well as link-local ones; repeatable",
	 .parse = parse_allow, .is_list = true},
	{"deny", "PREFIX", "refuse these sources; repeatable; the longest prefix wins",
	 .parse = parse_deny, .is_list = true},
	{"hide", "PATTERN", "keep these links' addresses out of replies on other links; repeatable",
	 .parse = parse_hide, .is_list = true},
	{"refuse", REFUSALS, "tell a refused source so, or stay silent (default: reply)",
	 .parse = parse_refuse},
	{"qtypes", "LIST", "what may be asked (default: noop,qtypes,name,ipv6,ipv4)",
	 .parse = parse_qtypes},
	{"privacy-addresses", PRIVACY_CHOICES,
	 "whether a temporary address may confirm itself (default: hide)", .parse = parse_privacy},
	{"rate-limit", "N", "replies per second, or 0 for no limit (default: 10000)",
	 .parse = parse_rate_limit},
	{"source-rate-limit", "N", "the same for each source (default: 1000)",
	 .parse = parse_source_rate_limit},
	{"multicast", MULTICAST_CHOICES,
	 "answer on any joined group, name groups only, or none (default: all)",
	 .parse = parse_multicast},
	{"multicast-delay", "MS", "longest wait before such a reply (default: 10000; drafts: 1000)",
	 .parse = parse_multicast_delay},
	{"dialect", DIALECTS, "the version of the protocol (default: rfc4620)",
	 .parse = parse_dialect},
	{"proxy", "FILE", "answer for the nodes in this hosts-format file (default: none)",
	 .parse = parse_proxy},
	{"icmp4", "yes|no", "answer RFC 1788 Domain Name Requests over IPv4 (default: no)",
	 .parse = parse_icmp4, .implied = "yes"},
	{"user", "USER", "the account that reads packets (default: " DEFAULT_USER ")",
	 .parse = parse_user},
};

static bool spells(const char *text, const char *name)
{
	for (; *name; name++, text++)
		if (*name != (*text == '_' ? '-' : tolower((unsigned char)*text)))
			return false;
	return !*text;
}

const struct option_spec *option_find(const char *name)
{
	for (size_t i = 0; i < OPTION_COUNT; i++)
		if (spells(name, options[i].name))
			return &options[i];
	return NULL;
}

int option_apply(const struct option_spec *option, struct level *level, const char *value,
		 struct error *error)
{
	if (!value)
		value = option->implied;
	if (!value || !*value)
		return fail(error, "a value is missing (%s = %s)", option->name, option->argument);
	if (option->is_list)
		return for_each_item(level, value, option->parse, error);
	return option->parse(level, value, error);
}

void options_begin(struct settings *settings)
{
	*settings = (struct settings){
		.mode = MODE_AUTO,
		.policy.qtypes = POLICY_ALL_QTYPES,
		.policy.multicast = MULTICAST_ALL,
		.policy.dialect = &dialects[DIALECT_RFC4620],
		.rate_limit = DEFAULT_RATE_LIMIT,
		.source_rate_limit = DEFAULT_SOURCE_RATE_LIMIT,
		.multicast_delay_ms = DELAY_OF_DIALECT,
	};
}

int options_end(struct settings *settings, struct error *error)
{
	if (settings->multicast_delay_ms == DELAY_OF_DIALECT)
		settings->multicast_delay_ms = settings->policy.dialect->delay_ms;
	if (!settings->user[0] && set_user(settings, DEFAULT_USER, error))
		return fail_within(error, "the default for --user, " DEFAULT_USER);
	return 0;
}

int path_from(char joined[PATH_MAX], const char *directory, const char *path, struct error *error)
{
	const char *start = path[0] == '/' || strcmp(directory, "/") == 0 ? "" : directory;

	if (snprintf(joined, PATH_MAX, "%s%s%s", start, path[0] == '/' ? "" : "/", path) >=
	    PATH_MAX)
		return fail(error, "the path is longer than the limit of %d bytes", PATH_MAX - 1);
	return 0;
}
