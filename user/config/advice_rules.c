// SPDX-License-Identifier: MIT
/* Advice on allow and deny. The longest prefix wins, also over the defaults, which surprises. */
#include "config/notes.h"

#include "rules/policy.h"

enum {
	LINK_PREFIX_BITS = 64,
};

struct family_rules {
	struct access in_force;
	struct access defaults;
};

struct rules_advice {
	const struct advice *advice;
	struct family_rules ipv6, ipv4;
	/* The assignment behind each of the policy's rules. */
	const struct assignment *sources[POLICY_RULES_MAX];
};

static bool lies_within(const struct prefix *inner, const struct prefix *outer)
{
	return inner->length > outer->length && prefix_contains(outer, &inner->base);
}

static const struct assignment *source_of(const struct rules_advice *all, const struct rule *rule)
{
	const struct policy *policy = &all->advice->settings.policy;
	const struct rule *given = rule_find(policy->rules, policy->rule_count, rule);

	return given ? all->sources[given - policy->rules] : NULL;
}

static void advise_on_denial(const struct rules_advice *all, const struct access *in_force,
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
		else if (source->origin.rank < about->origin.rank)
			advice_give(
				all->advice, about,
				"%s is still answered, since line %zu allows that longer prefix",
				source->value, source->origin.line);
	}
	if (defaults.text[0])
		advice_give(all->advice, about,
			    "%s are still answered, since a longer prefix is allowed by default; "
			    "deny %s too",
			    denial->prefix.base.family == AF_INET ? "sources on the link"
								  : "link-local sources",
			    defaults.text);
}

static void advise_on_allowance(const struct rules_advice *all, const struct family_rules *family,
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
		advice_give(all->advice, source_of(all, allowance),
			    "this has no effect, since the same prefix is denied");
	else if (around && around->allow && !source_of(all, around) &&
		 !rule_find(family->defaults.rules, family->defaults.count, allowance) &&
		 (prefix->base.family == AF_INET || prefix->length > LINK_PREFIX_BITS))
		advice_give(all->advice, source_of(all, allowance),
			    "all of %s is allowed by default; to answer only a part, deny that too",
			    prefix_format(&around->prefix, text));
}

/* Why no query could match the prefix, or NULL. */
static const char *never_matches(const struct advice *advice, const struct prefix *prefix)
{
	const struct address *base = &prefix->base;

	if (base->family == AF_INET && !advice->settings.policy.icmp4)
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

static void advise_on_rule(const struct rules_advice *all, const struct rule *rule)
{
	const struct family_rules *family =
		rule->prefix.base.family == AF_INET ? &all->ipv4 : &all->ipv6;
	const char *cause = never_matches(all->advice, &rule->prefix);

	if (cause)
		advice_give(all->advice, source_of(all, rule), "%s", cause);
	else if (rule->allow)
		advise_on_allowance(all, family, rule);
	else
		advise_on_denial(all, &family->in_force, rule);
}

static void advise_on_none(const struct rules_advice *all, const struct assignment *none,
			   bool first)
{
	const struct policy *policy = &all->advice->settings.policy;

	if (assignment_is(none, "deny") && !first)
		advice_give(all->advice, none, "denials add up, so those before it stay in force");
	if (assignment_is(none, "allow") && first && !policy->rule_count)
		advice_give(
			all->advice, none,
			"link-local sources are allowed by default; deny fe80::/10 to refuse them");
}

static void read_trace(struct rules_advice *all)
{
	const struct advice *advice = all->advice;
	const struct policy *policy = &advice->settings.policy;
	bool seen[2] = {false, false};

	for (size_t i = 0; i < advice->trace.count; i++) {
		const struct assignment *item = &advice->trace.items[i];
		struct rule rule = {.allow = assignment_is(item, "allow")};
		const struct rule *given;

		if (!rule.allow && !assignment_is(item, "deny"))
			continue;
		if (prefix_parse(&rule.prefix, item->value, IGNORE_ERROR)) {
			advise_on_none(all, item, !seen[rule.allow]);
			continue;
		}
		seen[rule.allow] = true;
		given = rule_find(policy->rules, policy->rule_count, &rule);
		if (given)
			all->sources[given - policy->rules] = item;
	}
}

static struct family_rules open_family(const struct advice *advice, int family)
{
	const struct policy bare = {.icmp4 = advice->settings.policy.icmp4};
	const struct inventory *host = advice->subject->host;
	struct family_rules rules;

	access_init(&rules.in_force, family, &advice->settings.policy, host, advice->link);
	access_init(&rules.defaults, family, &bare, host, advice->link);
	return rules;
}

static void close_family(struct family_rules *rules)
{
	access_free(&rules->in_force);
	access_free(&rules->defaults);
}

void advise_on_rules(const struct advice *advice)
{
	const struct policy *policy = &advice->settings.policy;
	struct rules_advice all = {advice, open_family(advice, AF_INET6),
				   open_family(advice, AF_INET), .sources = {0}};

	read_trace(&all);
	for (size_t i = 0; i < policy->rule_count; i++)
		advise_on_rule(&all, &policy->rules[i]);
	close_family(&all.ipv6);
	close_family(&all.ipv4);
}
