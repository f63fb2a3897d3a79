// SPDX-License-Identifier: MIT
#include "querier/plan.h"

#include <errno.h>
#include <ifaddrs.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "host/link.h"
#include "wire/dialect.h"

enum {
	/* The kernel takes 3 s to find that a neighbour is unreachable. */
	QUERY_PATIENCE_MS = 4000,
	QUERY_RETRY_MS = 250,
	/* The drafts delay a reply from an anycast address by up to this much. */
	GRACE_MS = 1000,
	/* Long enough for a node to repeat a lost Neighbor Solicitation, which takes 1 s. */
	SCAN_LISTEN_MS = 1200,
	SCAN_RETRY_MS = 100,
	/* Covers the repeat of a multicast query, and its way there and back. */
	DELAY_MARGIN_MS = 500,
	DEFAULT_SCOPES = NI_FLAG_GLOBAL | NI_FLAG_SITE_LOCAL | NI_FLAG_LINK_LOCAL,
};

#define fail_usage(error, ...) (errno = EINVAL, fail(error, __VA_ARGS__))

static int read_subject(struct subject *subject, const char *text, struct error *error)
{
	subject->form = SUBJECT_ADDRESS;
	if (address_parse(&subject->address, text))
		return 0;
	if (strchr(text, ':') || (strchr(text, '.') && !text[strspn(text, "0123456789./")]))
		return fail_usage(error, "'%s' is not a valid address", text);
	subject->form = SUBJECT_NAME;
	if (!name_parse(&subject->name, text, error))
		return 0;
	errno = EINVAL;
	return fail_within(error, "'%s'", text);
}

static int set_destination(struct plan *plan, struct address address, struct error *error)
{
	if (IN6_IS_ADDR_V4MAPPED(&address.in6))
		address.family = AF_INET;
	if (address_is_unspecified(&address))
		return fail_usage(error, "the unspecified address belongs to no node");
	if (address_is_multicast(&address) && address.family == AF_INET)
		return fail_usage(error, "RFC 1788 has no multicast; give one node's IPv4 address");
	plan->kind = address_is_multicast(&address) ? PLAN_GROUP : PLAN_ADDRESS;
	plan->destination = address;
	if (address.family == AF_INET)
		plan->questions = ASK(QUESTION_NAME);
	return 0;
}

static bool has_link(const struct plan *plan, int index)
{
	for (size_t i = 0; i < plan->link_count; i++)
		if (plan->links[i] == index)
			return true;
	return false;
}

/* Replies to a port are delivered to its master. */
static bool is_port(const struct link *link, struct link *master)
{
	struct error ignored;

	return link_check_not_port(link, &ignored) &&
	       !link_by_index(master, link->master, &ignored);
}

/* Takes a name or, as a zone may be, an index. */
static int use_link(struct plan *plan, const char *text, struct error *error)
{
	struct link link, master;
	uint64_t index;

	if (link_by_name(&link, text, error) &&
	    (!text_to_number(text, INT_MAX, &index) || link_by_index(&link, (int)index, error)))
		return -1;
	if (plan->link_count && !has_link(plan, link.index))
		return fail_usage(error, "the zone and --interface name different links");
	if (!link.up) {
		errno = ENETDOWN;
		return fail(error, "%s is down; bring it up first", link.name);
	}
	if (is_port(&link, &master)) {
		errno = EBUSY;
		return fail(error, "%s is a port of %s; ask on %s instead", link.name, master.name,
			    master.name);
	}
	plan->links[0] = link.index;
	plan->link_count = 1;
	return 0;
}

/* The link of a link-local IPv6 address from which a query can go out, or else 0. */
static int asking_link(const struct ifaddrs *entry)
{
	const struct sockaddr_in6 *address = (const void *)entry->ifa_addr;
	const unsigned int needed = IFF_UP | IFF_RUNNING | IFF_MULTICAST;
	struct error ignored;
	struct link link;

	if (!address || address->sin6_family != AF_INET6 || (entry->ifa_flags & needed) != needed ||
	    !IN6_IS_ADDR_LINKLOCAL(&address->sin6_addr) ||
	    link_by_index(&link, (int)address->sin6_scope_id, &ignored) ||
	    link_check_not_port(&link, &ignored))
		return 0;
	return link.index;
}

static int use_every_link(struct plan *plan, size_t limit, struct error *error)
{
	struct ifaddrs *list;
	bool too_many = false;

	if (getifaddrs(&list))
		return fail_errno(error, "cannot list the interfaces");
	for (const struct ifaddrs *entry = list; entry && !too_many; entry = entry->ifa_next) {
		int index = asking_link(entry);

		if (!index || has_link(plan, index))
			continue;
		too_many = plan->link_count == limit;
		if (!too_many)
			plan->links[plan->link_count++] = index;
	}
	freeifaddrs(list);
	if (too_many)
		return fail_usage(error,
				  "this host has more than %zu link%s; "
				  "choose one with TARGET%%IFACE or -I IFACE",
				  limit, limit == 1 ? "" : "s");
	if (plan->link_count)
		return 0;
	errno = ENETDOWN;
	return fail(error, "no interface is up with a link-local IPv6 address to ask from");
}

static int choose_links(struct plan *plan, const char *zone, const char *interface,
			struct error *error)
{
	if ((zone && use_link(plan, zone, error)) ||
	    (interface && use_link(plan, interface, error)))
		return -1;
	if (plan->link_count)
		return 0;
	if (plan->kind == PLAN_NAME)
		return use_every_link(plan, PLAN_LINKS_MAX, error);
	if (plan->kind == PLAN_GROUP || IN6_IS_ADDR_LINKLOCAL(&plan->destination.in6))
		return use_every_link(plan, 1, error);
	return 0;
}

static int set_target(struct plan *plan, const char *text, struct error *error)
{
	struct subject target;

	if (read_subject(&target, text, error))
		return -1;
	if (target.form == SUBJECT_ADDRESS)
		return set_destination(plan, target.address, error);
	plan->kind = PLAN_NAME;
	plan->subject = target;
	plan->first_only = true;
	return 0;
}

int plan_for_target(struct plan *plan, const char *target, const char *interface,
		    struct error *error)
{
	char *text = duplicate(target);
	char *zone = text;
	int result;

	*plan = (struct plan){
		.destination.family = AF_INET6,
		.questions = ASK_OVERVIEW,
		.flags = DEFAULT_SCOPES,
		.patience_ms = QUERY_PATIENCE_MS,
		.grace_ms = GRACE_MS,
		.retry_ms = QUERY_RETRY_MS,
	};
	result = set_target(plan, strsep(&zone, "%"), error);
	if (!result)
		result = choose_links(plan, zone, interface, error);
	if (plan->kind != PLAN_ADDRESS)
		plan_await_delayed_replies(plan);
	free(text);
	return result;
}

int plan_for_link(struct plan *plan, const char *interface, struct error *error)
{
	static const struct in6_addr all_nodes = {.s6_addr = {0xff, 0x02, [15] = 0x01}};

	*plan = (struct plan){
		.kind = PLAN_LINK,
		.destination = address_from(AF_INET6, &all_nodes),
		.questions = ASK_OVERVIEW,
		.flags = DEFAULT_SCOPES,
		.listen_ms = SCAN_LISTEN_MS,
		.patience_ms = GRACE_MS,
		.grace_ms = GRACE_MS,
		.retry_ms = SCAN_RETRY_MS,
	};
	return use_link(plan, interface, error);
}

int plan_set_subject(struct plan *plan, const char *text, struct error *error)
{
	plan->first_only = true;
	return read_subject(&plan->subject, text, error);
}

void plan_await_delayed_replies(struct plan *plan)
{
	plan->listen_ms = dialects[DIALECT_RFC4620].delay_ms + DELAY_MARGIN_MS;
}
