// SPDX-License-Identifier: MIT
#include "config/notes.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/memory.h"
#include "host/link.h"

#define MATCHES_NOTHING "no link matches this at present"
#define BY_FORMER_NAME \
	"this holds for a link by a former name, and so only until all are detached; give its present name"

enum {
	LINK_PREFIX_BITS = 64,
};

const char note_on_guests[] =
	"guests and containers behind veth, tap and bridge links can learn this host's name and "
	"every link's addresses; set 'other-links = hide', or exclude those links";

struct link_check {
	const struct link_config *subject;
	const struct link *link; /* NULL if it does not exist */
	struct settings settings;
	struct assignments applied;
	struct notes *notes;
};

PRINTF_LIKE(3, 4)
static void add_note(const struct link_check *check, const struct assignment *about,
		     const char *format, ...)
{
	struct string note, where;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(note.text, sizeof(note.text), format, arguments);
	va_end(arguments);
	assignment_describe(about, &where);
	string_set(&note, "%s: %s", where.text, note.text);
	notes_add(check->notes, note.text);
}

/* Allow and deny. The longest prefix wins, also over the defaults, which surprises. */

struct family_rules {
	struct access in_force;
	struct access defaults;
};

struct rules_check {
	const struct link_check *check;
	struct family_rules ipv6, ipv4;
	/* The assignment behind each of the policy's rules. */
	const struct assignment *sources[POLICY_RULES_MAX];
};

static bool lies_within(const struct prefix *inner, const struct prefix *outer)
{
	return inner->length > outer->length && prefix_contains(outer, &inner->base);
}

static const struct assignment *source_of(const struct rules_check *all, const struct rule *rule)
{
	const struct policy *policy = &all->check->settings.policy;
	const struct rule *given = rule_find(policy->rules, policy->rule_count, rule);

	return given ? all->sources[given - policy->rules] : NULL;
}

static void check_denial(const struct rules_check *all, const struct access *in_force,
			 const struct rule *denial)
{
	const struct assignment *about = source_of(all, denial);
	struct string defaults = {""};
	char text[PREFIX_TEXT_SIZE];

	for (size_t i = 0; i < in_force->count; i++) {
		const struct rule *rule = &in_force->rules[i];
		const struct assignment *source;

		if (!rule->allow || !lies_within(&rule->prefix, &denial->prefix) ||
		    !access_allows(in_force, &rule->prefix.base))
			continue;
		source = source_of(all, rule);
		if (!source)
			string_append(&defaults, ", ", "%s", prefix_format(&rule->prefix, text));
		else if (source->rank < about->rank)
			add_note(all->check, about,
				 "%s is still answered, since line %zu allows that longer prefix",
				 source->value, source->line.number);
	}
	if (defaults.text[0])
		add_note(all->check, about,
			 "%s are still answered, since a longer prefix is allowed by default; "
			 "deny %s too",
			 denial->prefix.base.family == AF_INET ? "sources on the link"
							       : "link-local sources",
			 defaults.text);
}

static void check_allowance(const struct rules_check *all, const struct family_rules *family,
			    const struct rule *allowance)
{
	const struct access *in_force = &family->in_force;
	const struct prefix *prefix = &allowance->prefix;
	const struct rule *around = NULL;
	char text[PREFIX_TEXT_SIZE];

	for (size_t i = 0; i < in_force->count && !around; i++)
		if (lies_within(prefix, &in_force->rules[i].prefix))
			around = &in_force->rules[i];
	if (!rule_find(in_force->rules, in_force->count, allowance))
		add_note(all->check, source_of(all, allowance),
			 "this has no effect, since the same prefix is denied");
	else if (around && around->allow && !source_of(all, around) &&
		 !rule_find(family->defaults.rules, family->defaults.count, allowance) &&
		 (prefix->base.family == AF_INET || prefix->length > LINK_PREFIX_BITS))
		add_note(all->check, source_of(all, allowance),
			 "all of %s is allowed by default; to answer only a part, deny that too",
			 prefix_format(&around->prefix, text));
}

/* Why no query could match the prefix, or NULL. */
static const char *never_matches(const struct link_check *check, const struct prefix *prefix)
{
	const struct address *base = &prefix->base;

	if (base->family == AF_INET && !check->settings.policy.icmp4)
		return "an IPv4 rule has no effect where icmp4 is off";
	if (base->family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&base->in6))
		return "this matches no IPv4 source; write the prefix in IPv4's own form";
	if (address_is_multicast(base))
		return "rules are about sources, and no query comes from a group";
	if (base->family == AF_INET && address_bytes(base)[0] >= NI_IPV4_FIRST_GROUP)
		return "no query comes from there; if this is a netmask, write a length, as in 10.0.0.0/8";
	if (address_is_unspecified(base) && prefix->length == address_size(base) * CHAR_BIT)
		return "this is one address, from which no query comes; for all, add /0";
	return NULL;
}

static void check_rule(const struct rules_check *all, const struct rule *rule)
{
	const struct family_rules *family =
		rule->prefix.base.family == AF_INET ? &all->ipv4 : &all->ipv6;
	const char *cause = never_matches(all->check, &rule->prefix);

	if (cause)
		add_note(all->check, source_of(all, rule), "%s", cause);
	else if (rule->allow)
		check_allowance(all, family, rule);
	else
		check_denial(all, &family->in_force, rule);
}

static void check_none(const struct rules_check *all, const struct assignment *none, bool first)
{
	const struct policy *policy = &all->check->settings.policy;

	if (none->setting == SETTING_DENY && !first)
		add_note(all->check, none, "denials add up, so those before it stay in force");
	if (none->setting == SETTING_ALLOW && first && !policy->rule_count)
		add_note(
			all->check, none,
			"link-local sources are allowed by default; deny fe80::/10 to refuse them");
}

static void find_sources(struct rules_check *all)
{
	const struct link_check *check = all->check;
	const struct policy *policy = &check->settings.policy;
	bool seen[2] = {false, false};

	for (size_t i = 0; i < check->applied.count; i++) {
		const struct assignment *item = &check->applied.items[i];
		struct rule rule = {.allow = item->setting == SETTING_ALLOW};
		const struct rule *given;

		if (!rule.allow && item->setting != SETTING_DENY)
			continue;
		if (prefix_parse(&rule.prefix, item->value, IGNORE_ERROR)) {
			check_none(all, item, !seen[rule.allow]);
			continue;
		}
		seen[rule.allow] = true;
		given = rule_find(policy->rules, policy->rule_count, &rule);
		if (given)
			all->sources[given - policy->rules] = item;
	}
}

static struct family_rules open_family(const struct link_check *check, int family)
{
	const struct policy bare = {.icmp4 = check->settings.policy.icmp4};
	const struct inventory *host = check->subject->host;
	struct family_rules rules;

	access_init(&rules.in_force, family, &check->settings.policy, host, check->link);
	access_init(&rules.defaults, family, &bare, host, check->link);
	return rules;
}

static void close_family(struct family_rules *rules)
{
	access_free(&rules->in_force);
	access_free(&rules->defaults);
}

static void check_rules(const struct link_check *check)
{
	const struct policy *policy = &check->settings.policy;
	struct rules_check all = {check, open_family(check, AF_INET6), open_family(check, AF_INET),
				  .sources = {0}};

	find_sources(&all);
	for (size_t i = 0; i < policy->rule_count; i++)
		check_rule(&all, &policy->rules[i]);
	close_family(&all.ipv6);
	close_family(&all.ipv4);
}

/* Hide, where a mistyped name would reveal addresses without a word. */

/* How many links a pattern matches, not counting `but`. */
static size_t count_matches(const struct inventory *host, const struct hidden_links *hidden,
			    const char *pattern, const struct link *but)
{
	bool *marks = allocate(host->link_count, sizeof(*marks));
	size_t count = 0;

	hidden_links_mark(hidden, host, pattern, marks);
	for (size_t i = 0; i < host->link_count; i++)
		count += marks[i] && &host->links[i] != but;
	free(marks);
	return count;
}

static void check_hidden(const struct link_check *check, const struct assignment *item)
{
	const struct inventory *host = check->subject->host;
	const struct hidden_links *hidden = check->subject->hidden;
	bool for_one_link = item->rank == RANK_NAME || check->subject->alone;

	if (!count_matches(host, hidden, item->value, NULL))
		add_note(check, item, MATCHES_NOTHING);
	else if (!count_matches(host, NULL, item->value, NULL))
		add_note(check, item, BY_FORMER_NAME);
	else if (for_one_link && !pattern_has_wildcards(item->value) &&
		 !count_matches(host, hidden, item->value, check->link))
		add_note(check, item,
			 "a link's addresses are hidden only on other links, not on itself");
}

static void check_hiding(const struct link_check *check)
{
	const struct settings *settings = &check->settings;
	size_t seen = 0;

	/* The settings list the patterns in the order of their assignments, without repeats. */
	for (size_t i = 0; i < check->applied.count; i++) {
		const struct assignment *item = &check->applied.items[i];

		if (item->setting != SETTING_HIDE)
			continue;
		if (seen && value_is_none(item->value))
			add_note(check, item, "hide adds up, so what is before it stays hidden");
		if (seen < settings->hide_count && strcmp(item->value, settings->hide[seen]) == 0) {
			check_hidden(check, item);
			seen++;
		}
	}
}

/* Settings that are overridden, or that another leaves without effect. */

static void check_override(const struct link_check *check, const struct assignment *loser,
			   const struct assignment *winner)
{
	const struct setting_spec *spec = &setting_specs[loser->setting];

	if (!loser->path || strcasecmp(loser->value, winner->value) == 0 ||
	    spec->list == LIST_ADDS_UP)
		return;
	if (!winner->path)
		add_note(check, loser, "the flag --%s of attach overrides this", spec->key);
	else if (!spec->list && winner->rank == loser->rank)
		add_note(check, loser, "line %zu overrides this", winner->line.number);
}

/* A section is meant to override what is more general, so that needs no word. */
static void check_overrides(const struct link_check *check)
{
	const struct assignment *last[SETTING_COUNT] = {0};

	for (size_t i = 0; i < check->applied.count; i++) {
		const struct assignment *next = &check->applied.items[i];
		const struct assignment **before = &last[next->setting];

		if (*before)
			check_override(check, *before, next);
		*before = next;
	}
}

/* Says that `setting` has no effect, unless it has its default or a stronger level set `cause`. */
static void note_no_effect(const struct link_check *check, enum setting setting, enum setting cause,
			   const char *where)
{
	const struct assignment *idle = assignments_last(&check->applied, setting);
	const struct assignment *other = assignments_last(&check->applied, cause);

	if (idle && (!other || other->rank <= idle->rank))
		add_note(check, idle, "this has no effect where %s", where);
}

static bool has_qualified_name(const struct settings *settings)
{
	for (size_t i = 0; i < settings->name_count; i++)
		if (settings->names[i].labels > 1)
			return true;
	return false;
}

static void check_qtypes(const struct link_check *check)
{
	const struct settings *settings = &check->settings;
	const struct policy *policy = &settings->policy;
	const unsigned int noop = 1U << NI_QTYPE_NOOP, supported = 1U << NI_QTYPE_SUPPORTED;

	if (policy->icmp4 && !(policy->qtypes & 1U << NI_QTYPE_NAME))
		add_note(check, assignments_last(&check->applied, SETTING_ICMP4),
			 "this has no effect where qtypes lacks name");
	if (policy->answer_privacy_addresses && !(policy->qtypes & (noop | 1U << NI_QTYPE_IPV6)))
		note_no_effect(check, SETTING_PRIVACY_ADDRESSES, SETTING_QTYPES,
			       "qtypes lacks noop and ipv6");
	if (!(policy->qtypes & POLICY_SUBJECT_QTYPES)) {
		note_no_effect(check, SETTING_NAME, SETTING_QTYPES,
			       "qtypes lacks name, ipv6 and ipv4");
		if (settings->proxy_path[0])
			note_no_effect(check, SETTING_PROXY, SETTING_QTYPES,
				       "qtypes lacks name, ipv6 and ipv4");
	}
	if (policy->qtypes != POLICY_ALL_QTYPES && policy->qtypes & supported &&
	    !policy->dialect->supported_qtypes)
		add_note(check, assignments_last(&check->applied, SETTING_QTYPES),
			 "Qtype 1, qtypes, is answered only with dialect draft-09");
}

static void check_settings(const struct link_check *check)
{
	const struct settings *settings = &check->settings;
	const struct policy *policy = &settings->policy;

	if (policy->multicast == MULTICAST_OFF && !policy->dialect->delays_anycast &&
	    settings->multicast_delay_ms)
		note_no_effect(check, SETTING_MULTICAST_DELAY, SETTING_MULTICAST,
			       "multicast is off");
	if (settings->rate_limit && settings->source_rate_limit > settings->rate_limit)
		note_no_effect(check, SETTING_SOURCE_RATE_LIMIT, SETTING_RATE_LIMIT,
			       "rate-limit is lower");
	if (policy->icmp4 && settings->name_count && !has_qualified_name(settings))
		add_note(check, assignments_last(&check->applied, SETTING_ICMP4),
			 "RFC 1788 carries only names with a domain, and no name has one");
	if (settings->proxy_path[0] && !check->subject->proxied_nodes)
		add_note(check, assignments_last(&check->applied, SETTING_PROXY),
			 "the file lists no node");
}

static void check_rename(const struct link_check *check)
{
	for (size_t i = 0; i < check->applied.count; i++) {
		if (check->applied.items[i].by_former_name) {
			add_note(check, &check->applied.items[i],
				 "its section holds for %s by a former name, and so only until "
				 "that link is detached; rename the section",
				 check->subject->link->name);
			return;
		}
	}
}

/* Links that are served, and may not be meant to be. */

static void check_exclusion(const struct link_check *check)
{
	for (size_t i = 0; i < check->applied.count && check->subject->link; i++) {
		const struct assignment *item = &check->applied.items[i];
		const char *pattern =
			item->setting == SETTING_EXCLUDE ? assignment_link_pattern(item) : NULL;

		if (pattern && pattern_matches(pattern, check->subject->link->name))
			add_note(
				check, item,
				"this holds only for --all, and not for the names and patterns of a command");
	}
}

/* A `hide` that covers this link, and only links to guests, keeps nothing from them. */
static bool hides_from_guests(const struct link_check *check)
{
	const struct inventory *host = check->subject->host;
	bool *marks = hidden_links_find(check->subject->hidden, host, &check->settings);
	bool hides = marks && !marks[check->link - host->links];

	for (size_t i = 0; marks && i < host->link_count && !hides; i++)
		hides = marks[i] && !inventory_may_lead_to_guests(host, &host->links[i]);
	free(marks);
	return hides;
}

static bool answers_any_neighbour(const struct link_check *check)
{
	const struct address stranger = {{.s6_addr = {0xfe, 0x80, [8] = 0x5a, [15] = 0xa5}},
					 AF_INET6};
	struct access access;
	bool answers;

	access_init(&access, AF_INET6, &check->settings.policy, check->subject->host, check->link);
	answers = access_allows(&access, &stranger);
	access_free(&access);
	return answers;
}

/* Whoever has written `other-links = show` knows. */
static void check_guests(const struct link_check *check)
{
	if (check->subject->by_pattern && check->link &&
	    check->settings.policy.qtypes & (1U << NI_QTYPE_IPV6 | 1U << NI_QTYPE_IPV4) &&
	    !assignments_last(&check->applied, SETTING_OTHER_LINKS) &&
	    inventory_may_lead_to_guests(check->subject->host, check->link) &&
	    answers_any_neighbour(check) && !hides_from_guests(check))
		notes_add(check->notes, note_on_guests);
}

void notes_on_link(const struct link_config *subject, struct notes *notes)
{
	struct link_check check = {
		subject, subject->link ? inventory_link(subject->host, subject->link->index) : NULL,
		.notes = notes};

	if (!config_settings(subject->config, subject->link, &check.settings, &check.applied,
			     IGNORE_ERROR)) {
		check_rules(&check);
		check_hiding(&check);
		check_rename(&check);
		check_overrides(&check);
		check_qtypes(&check);
		check_settings(&check);
		check_exclusion(&check);
		check_guests(&check);
	}
	free(check.applied.items);
}

/* Headings and the choice of links, which a mistyped name leaves without effect. */

static bool is_awaited_or_former(const struct known_links *known, const char *heading)
{
	for (size_t i = 0; i < known->selector->count; i++) {
		const struct selector_item *item = &known->selector->items[i];

		if ((item->kind == SELECT_NAME || item->kind == SELECT_PATTERN) &&
		    (strcmp(heading, item->word) == 0 || heading_matches(heading, item->word)))
			return true;
	}
	for (size_t i = 0; i < known->used_count; i++)
		if (heading_matches_used(heading, &known->used[i]))
			return true;
	return false;
}

/* One that is no port, if there is such. */
static const struct link *find_match(const struct inventory *host, const char *heading)
{
	const struct link *found = NULL;
	struct link named;

	for (size_t i = 0; i < host->link_count && (!found || inventory_is_port(host, found)); i++)
		if (heading_matches(heading, host->links[i].name))
			found = &host->links[i];
	if (!found && !pattern_has_wildcards(heading) &&
	    link_by_name(&named, heading, IGNORE_ERROR) == 0)
		found = inventory_link(host, named.index);
	return found;
}

static void check_section(const struct config *config, const struct section *section,
			  const struct known_links *known, struct notes *notes)
{
	const struct inventory *host = known->host;
	const char *heading = section->heading;
	const struct link *link = find_match(host, heading);
	const struct link *master =
		link && inventory_is_port(host, link) ? inventory_link(host, link->master) : NULL;
	struct string note = {""};

	if (master)
		string_set(&note, "%s is a port of %s, for which this section does not hold",
			   link->name, master->name);
	else if (link && heading_is_general_word(heading))
		string_set(&note, "a link has this name, so the section is for that link alone");
	else if (!link && !is_awaited_or_former(known, heading))
		string_set(&note, MATCHES_NOTHING ", so the section is not in use");
	if (note.text[0]) {
		string_set(&note, "%s:%zu: '[%s]': %s", config->path, section->line.number, heading,
			   note.text);
		notes_add(notes, note.text);
	}
}

struct names_check {
	const struct known_links *known;
	struct notes *notes;
};

static void check_pattern(const struct names_check *check, const struct string *where,
			  const char *pattern, bool excludes)
{
	const struct known_links *known = check->known;
	bool *former = allocate(known->host->link_count, sizeof(*former));
	struct string note;

	hidden_links_mark_excluded(excludes ? known->hidden : NULL, known->host, pattern, former);
	string_set(&note, "%s: %s", where->text,
		   memchr(former, true, known->host->link_count) ? BY_FORMER_NAME
								 : MATCHES_NOTHING);
	if (!count_matches(known->host, NULL, pattern, NULL))
		notes_add(check->notes, note.text);
	free(former);
}

static void check_choice(void *check, const struct assignment *item)
{
	const char *pattern = assignment_link_pattern(item);
	struct string where;

	assignment_describe(item, &where);
	if (pattern)
		check_pattern(check, &where, pattern, item->setting == SETTING_EXCLUDE);
}

void notes_on_names(const struct config *config, const struct known_links *known,
		    struct notes *notes)
{
	struct names_check check = {known, notes};
	struct string where;

	for (size_t i = 0; i < config->section_count && !notes_are_full(notes); i++)
		if (!config->sections[i].is_general)
			check_section(config, &config->sections[i], known, notes);
	for (size_t i = 0; i < known->selector->count; i++) {
		const struct selector_item *item = &known->selector->items[i];

		string_set(&where, "--exclude %s", item->word);
		if (item->kind == SELECT_EXCEPT && !item->from_file)
			check_pattern(&check, &where, item->word, true);
	}
	if (selector_has(known->selector, SELECT_ALL, NULL)) {
		config_visit(config, SETTING_INTERFACES, check_choice, &check);
		config_visit(config, SETTING_EXCLUDE, check_choice, &check);
	}
}
