// SPDX-License-Identifier: MIT
#include "config/notes.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/memory.h"

void advice_give(const struct advice *advice, const struct assignment *about, const char *format,
		 ...)
{
	struct string note, where;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(note.text, sizeof(note.text), format, arguments);
	va_end(arguments);
	assignment_describe(about, &where);
	string_set(&note, "%s: %s", where.text, note.text);
	notes_add(advice->notes, note.text);
}

static void note_override(const struct advice *advice, const struct assignment *loser,
			  const struct assignment *winner)
{
	bool is_list = option_find(loser->key)->is_list;

	if (!loser->origin.path || strcasecmp(loser->value, winner->value) == 0 ||
	    assignment_is(loser, "deny") || assignment_is(loser, "hide"))
		return;
	if (!winner->origin.path)
		advice_give(advice, loser, "the flag --%s of attach overrides this", winner->key);
	else if (!is_list && winner->origin.rank == loser->origin.rank)
		advice_give(advice, loser, "line %zu overrides this", winner->origin.line);
}

/* A section is meant to override what is more general, so that needs no word. */
static void advise_on_overrides(const struct advice *advice)
{
	const struct assignment *last[OPTION_COUNT] = {0};

	for (size_t i = 0; i < advice->trace.count; i++) {
		const struct assignment *next = &advice->trace.items[i];
		const struct assignment **before = &last[option_find(next->key) - options];

		if (*before)
			note_override(advice, *before, next);
		*before = next;
	}
}

/* Says that `key` is idle, unless it has its default or a stronger level set `cause`. */
static void note_idle(const struct advice *advice, const char *key, const char *cause,
		      const char *where)
{
	const struct assignment *idle = trace_last(&advice->trace, key);
	const struct assignment *other = trace_last(&advice->trace, cause);

	if (idle && (!other || other->origin.rank <= idle->origin.rank))
		advice_give(advice, idle, "this has no effect where %s", where);
}

static bool has_qualified_name(const struct settings *settings)
{
	for (size_t i = 0; i < settings->name_count; i++)
		if (settings->names[i].labels > 1)
			return true;
	return false;
}

static void advise_on_qtypes(const struct advice *advice)
{
	const struct settings *settings = &advice->settings;
	const struct policy *policy = &settings->policy;
	const unsigned int noop = 1U << NI_QTYPE_NOOP, supported = 1U << NI_QTYPE_SUPPORTED;

	if (policy->icmp4 && !(policy->qtypes & 1U << NI_QTYPE_NAME))
		advice_give(advice, trace_last(&advice->trace, "icmp4"),
			    "this has no effect where qtypes lacks name");
	if (policy->answer_privacy_addresses && !(policy->qtypes & (noop | 1U << NI_QTYPE_IPV6)))
		note_idle(advice, "privacy-addresses", "qtypes", "qtypes lacks noop and ipv6");
	if (!(policy->qtypes & POLICY_SUBJECT_QTYPES)) {
		note_idle(advice, "name", "qtypes", "qtypes lacks name, ipv6 and ipv4");
		if (settings->proxy_path[0])
			note_idle(advice, "proxy", "qtypes", "qtypes lacks name, ipv6 and ipv4");
	}
	if (policy->qtypes != POLICY_ALL_QTYPES && policy->qtypes & supported &&
	    !policy->dialect->supported_qtypes)
		advice_give(advice, trace_last(&advice->trace, "qtypes"),
			    "Qtype 1, qtypes, is answered only with dialect draft-09");
}

static void advise_on_settings(const struct advice *advice)
{
	const struct settings *settings = &advice->settings;
	const struct policy *policy = &settings->policy;

	if (policy->multicast == MULTICAST_OFF && !policy->dialect->delays_anycast &&
	    settings->multicast_delay_ms)
		note_idle(advice, "multicast-delay", "multicast", "multicast is off");
	if (settings->rate_limit && settings->source_rate_limit > settings->rate_limit)
		note_idle(advice, "source-rate-limit", "rate-limit", "rate-limit is lower");
	if (policy->icmp4 && settings->name_count && !has_qualified_name(settings))
		advice_give(advice, trace_last(&advice->trace, "icmp4"),
			    "RFC 1788 carries only names with a domain, and no name has one");
	if (settings->proxy_path[0] && !advice->subject->proxied_nodes)
		advice_give(advice, trace_last(&advice->trace, "proxy"), "the file lists no node");
}

static void advise_on_rename(const struct advice *advice)
{
	for (size_t i = 0; i < advice->trace.count; i++) {
		if (advice->trace.items[i].origin.by_former_name) {
			advice_give(advice, &advice->trace.items[i],
				    "its section holds for %s by a former name, and so only until "
				    "that link is detached; rename the section",
				    advice->subject->link->name);
			return;
		}
	}
}

void notes_on_link(const struct link_config *subject, struct notes *notes)
{
	struct advice *advice = allocate(1, sizeof(*advice));

	advice->subject = subject;
	advice->link = subject->link ? inventory_link(subject->host, subject->link->index) : NULL;
	advice->notes = notes;
	if (!config_settings(subject->config, subject->link, &advice->settings, &advice->trace,
			     IGNORE_ERROR)) {
		advise_on_rules(advice);
		advise_on_hiding(advice);
		advise_on_rename(advice);
		advise_on_overrides(advice);
		advise_on_qtypes(advice);
		advise_on_settings(advice);
	}
	trace_free(&advice->trace);
	free(advice);
}
