// SPDX-License-Identifier: MIT
#include "config/options.h"

#include <ctype.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/lines.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/values.h"
#include "ni_outcomes.h"
#include "rules/policy.h"

/* Each list of choices is in the order of the values that it stands for. */
#define MODES "auto|native|generic|none|tc"
#define REFUSALS "reply|drop"
#define QTYPE_CHOICE(constant, field) "|" #field
#define QTYPES (&NI_QTYPES(QTYPE_CHOICE)[1])
#define PRIVACY_CHOICES "hide|answer"
#define MULTICAST_CHOICES "all|groups|off"
#define DIALECTS "rfc4620|draft-11|draft-09"

#define SEPARATORS LINES_BLANKS ","
#define DEFAULT_USER "nobody"
#define DELAY_OF_DIALECT UINT32_MAX

enum {
	DEFAULT_RATE_LIMIT = 10000,
	DEFAULT_SOURCE_RATE_LIMIT = 1000,
};

static int parse_switch(bool *on, const char *choices, const char *value, struct error *error)
{
	int choice = value_choose(choices, value, error);

	if (choice < 0)
		return -1;
	*on = choice;
	return 0;
}

static int parse_mode(struct level *level, const char *value, struct error *error)
{
	int choice = value_choose(MODES, value, error);

	/* Taking it for `none` would answer on a link that may be meant to stay silent. */
	if (choice < 0 && value_is_none(value))
		return fail(error, "this could mean two things: for no fast path, write none; for "
				   "no answers, leave the link out with --exclude");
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

static int parse_allow(struct level *level, const char *value, struct error *error)
{
	bool none = value_is_none(value);

	if (none || !level->has_allow)
		remove_allow_rules(&level->settings->policy);
	level->has_allow = true;
	return none ? 0 : add_rule(&level->settings->policy, true, value, error);
}

/* No level can drop another's denials, so adding a flag never lets in a source by accident. */
static int parse_deny(struct level *level, const char *value, struct error *error)
{
	return value_is_none(value) ? 0 : add_rule(&level->settings->policy, false, value, error);
}

/* These add up too. */
static int parse_hide(struct level *level, const char *value, struct error *error)
{
	struct settings *settings = level->settings;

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

static int parse_refuse(struct level *level, const char *value, struct error *error)
{
	return parse_switch(&level->settings->policy.refuse_silently, REFUSALS, value, error);
}

/* Unless `key` is NULL, each item is traced under it. */
static int for_each_item(struct level *level, const char *key, const char *list,
			 int (*parse)(struct level *, const char *, struct error *),
			 struct error *error)
{
	char *copy = duplicate(list), *rest;
	const char *item = strtok_r(copy, SEPARATORS, &rest);
	int result = item ? 0 : fail(error, "the list has no item");

	for (; item && result == 0; item = strtok_r(NULL, SEPARATORS, &rest)) {
		if (parse(level, item, error))
			result = strcmp(item, list) ? fail_within(error, "%.*s", NS_MAXCDNAME, item)
						    : -1;
		else if (key)
			trace_add(level->trace, key, item, &level->origin);
	}
	free(copy);
	return result;
}

static int add_qtype(struct level *level, const char *value, struct error *error)
{
	unsigned int *qtypes = &level->settings->policy.qtypes;
	uint64_t number;
	int qtype;

	if (value_is_none(value))
		return 0;
	if (strcasecmp(value, "all") == 0) {
		*qtypes = POLICY_ALL_QTYPES;
		return 0;
	}
	qtype = text_to_number(value, NI_QTYPE_COUNT - 1, &number)
			? (int)number
			: value_choose(QTYPES, value, error);
	if (qtype < 0)
		return -1;
	*qtypes |= 1U << qtype;
	return 0;
}

static int parse_qtypes(struct level *level, const char *value, struct error *error)
{
	level->settings->policy.qtypes = 0;
	return for_each_item(level, NULL, value, add_qtype, error);
}

static int parse_privacy(struct level *level, const char *value, struct error *error)
{
	return parse_switch(&level->settings->policy.answer_privacy_addresses, PRIVACY_CHOICES,
			    value, error);
}

static int parse_rate_limit(struct level *level, const char *value, struct error *error)
{
	return value_rate(&level->settings->rate_limit, RATE_LIMIT_MAX, value, error);
}

static int parse_source_rate_limit(struct level *level, const char *value, struct error *error)
{
	return value_rate(&level->settings->source_rate_limit, RATE_LIMIT_MAX, value, error);
}

static int parse_multicast(struct level *level, const char *value, struct error *error)
{
	int choice = value_choose(MULTICAST_CHOICES, value, error);

	if (value_is_none(value))
		choice = MULTICAST_OFF;
	if (value_is_yes(value))
		choice = MULTICAST_ALL;
	if (choice < 0)
		return -1;
	level->settings->policy.multicast = (enum multicast_policy)choice;
	return 0;
}

static int parse_multicast_delay(struct level *level, const char *value, struct error *error)
{
	return value_duration(&level->settings->multicast_delay_ms, MULTICAST_DELAY_MAX_MS, value,
			      error);
}

static int parse_dialect(struct level *level, const char *value, struct error *error)
{
	int choice = value_choose(DIALECTS, value, error);

	if (choice < 0)
		return -1;
	level->settings->policy.dialect = &dialects[choice];
	return 0;
}

static int parse_proxy(struct level *level, const char *value, struct error *error)
{
	char *path = level->settings->proxy_path;

	if (path_from(path, level->directory, value, error))
		return -1;
	/* A file that is called "off" is still a file. */
	if (strcasecmp(value, "none") == 0 ||
	    (value_is_none(value) && faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW)))
		memset(path, 0, PATH_MAX);
	return 0;
}

static int parse_icmp4(struct level *level, const char *value, struct error *error)
{
	bool on = value_is_yes(value) || strcmp(value, "1") == 0;

	if (!on && !value_is_none(value) && strcmp(value, "0") != 0)
		return fail(error, "expected yes or no");
	level->settings->policy.icmp4 = on;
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
	{"qtypes", "LIST", "what may be asked, or all (default: noop,qtypes,name,ipv6,ipv4)",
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
	{"multicast-delay", "MS",
	 "longest wait before such a reply, as 500 or 2s (default: 10000; drafts: 1000)",
	 .parse = parse_multicast_delay},
	{"dialect", DIALECTS, "the version of the protocol (default: rfc4620)",
	 .parse = parse_dialect},
	{"proxy", "FILE", "answer for the nodes in this hosts-format file (default: none)",
	 .parse = parse_proxy},
	{"icmp4", "yes|no", "answer RFC 1788 Domain Name Requests over IPv4 (default: no)",
	 .parse = parse_icmp4, .implied = "yes"},
	{"user", "USER",
	 "the account of the worker, which reads packets (default: " DEFAULT_USER ")",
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
		return for_each_item(level, option->name, value, option->parse, error);
	trace_add(level->trace, option->name, value, &level->origin);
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
