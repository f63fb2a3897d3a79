// SPDX-License-Identifier: MIT
#include "querier/plan.h"

#include <errno.h>
#include <ifaddrs.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/memory.h"
#include "base/pattern.h"
#include "base/text.h"
#include "host/link.h"
#include "host/route.h"
#include "host/watcher.h"
#include "wire/dialect.h"

enum {
	/* The kernel takes 3 s to find that a neighbour is unreachable. */
	QUERY_TIMEOUT_MS = 4000,
	QUERY_RETRY_MS = 250,
	/* The drafts delay a reply from an anycast address by up to this much. */
	GRACE_MS = 1000,
	/* Long enough for a node to repeat a lost Neighbor Solicitation, which takes 1 s. */
	SCAN_LISTEN_MS = 1200,
	SCAN_RETRY_MS = 100,
	/* Covers the repeat of a multicast query, and its way there and back. */
	DELAY_MARGIN_MS = 500,
	CHOICES_MAX = 16, /* links that an error names */
	DEFAULT_SCOPES = NI_FLAG_GLOBAL | NI_FLAG_SITE_LOCAL | NI_FLAG_LINK_LOCAL,
	/* DHCPv6 gives an address a length of 128, whatever the link's prefix is. */
	IPV6_PREFIX_LENGTH_MAX = 64,
};

#define fail_usage(error, ...) (errno = EINVAL, fail(error, __VA_ARGS__))

/* NI has international names as A-labels, but a node may give any bytes. */
static int read_subject(struct subject *subject, struct name *as_typed, const char *text,
			struct error *error)
{
	subject->form = SUBJECT_ADDRESS;
	if (address_parse(&subject->address, text))
		return 0;
	if (strchr(text, ':') || (strchr(text, '.') && !text[strspn(text, "0123456789./")]))
		return fail_usage(error, "'%s' is not a valid address", text);
	subject->form = SUBJECT_NAME;
	/* A label may be too long only as UTF-8. */
	if (name_parse_typed(as_typed, text, error) && name_parse(as_typed, text, IGNORE_ERROR)) {
		errno = EINVAL;
		return fail_within(error, "'%s'", text);
	}
	if (name_parse(&subject->name, text, IGNORE_ERROR))
		subject->name = *as_typed;
	return 0;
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

size_t plan_link_position(const struct plan *plan, int index)
{
	size_t position = 0;

	while (position < plan->link_count && plan->links[position] != index)
		position++;
	return position;
}

static bool has_link(const struct plan *plan, int index)
{
	return plan_link_position(plan, index) < plan->link_count;
}

static int add_link(struct plan *plan, int index, struct error *error)
{
	if (has_link(plan, index))
		return 0;
	if (plan->link_count == PLAN_LINKS_MAX)
		return fail_usage(error, "that is more than the limit of %d links", PLAN_LINKS_MAX);
	plan->links[plan->link_count++] = index;
	return 0;
}

/* Takes a name or, as a zone may be, an index. */
static int use_link(struct plan *plan, const char *text, struct error *error)
{
	struct link link, master;
	uint64_t index;

	if (link_by_name(&link, text, error) &&
	    (!text_to_number(text, INT_MAX, &index) || link_by_index(&link, (int)index, error)))
		return -1;
	if (plan->kind != PLAN_LINK && plan->link_count && !has_link(plan, link.index))
		return fail_usage(error, "the zone and --interface name different links");
	if (!link.up) {
		errno = ENETDOWN;
		return fail(error, "%s is down; bring it up first", link.name);
	}
	master = link_top_master(&link);
	if (master.index != link.index) {
		errno = EBUSY;
		return fail(error, "%s is a port of %s; ask on %s instead", link.name, master.name,
			    master.name);
	}
	if (has_link(plan, link.index))
		plan->matched_links &= ~(1ULL << plan_link_position(plan, link.index));
	return add_link(plan, link.index, error);
}

/* It passes over loopback, ports, and links that are down. */
static int use_pattern(struct plan *plan, const char *pattern, struct error *error)
{
	struct inventory inventory;
	bool matched = false;
	int result = 0;

	if (pattern_check(pattern, error)) {
		errno = EINVAL;
		return fail_within(error, "'%s'", pattern);
	}
	if (watcher_read_once(WATCH_LINKS, &inventory, error))
		return -1;
	for (size_t i = 0; i < inventory.link_count && !result; i++) {
		const struct link *link = &inventory.links[i];
		size_t position = plan->link_count;

		if (!pattern_matches(pattern, link->name) || !link->up || link->loopback ||
		    inventory_is_port(&inventory, link))
			continue;
		matched = true;
		result = add_link(plan, link->index, error);
		if (plan->link_count > position)
			plan->matched_links |= 1ULL << position;
	}
	inventory_free(&inventory);
	if (matched)
		return result;
	errno = ENODEV;
	return fail(error, "'%s' matches no link that is up, apart from loopback and ports",
		    pattern);
}

/* The link of an address from which a question can go out, or else 0. */
static int asking_link(const struct ifaddrs *entry, bool or_ipv4)
{
	const struct sockaddr_in6 *address = (const void *)entry->ifa_addr;
	const unsigned int needed = IFF_UP | IFF_RUNNING | IFF_MULTICAST;
	struct link link;
	int index = 0;

	if (!address || (entry->ifa_flags & needed) != needed)
		return 0;
	if (address->sin6_family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&address->sin6_addr))
		index = (int)address->sin6_scope_id;
	else if (address->sin6_family == AF_INET && or_ipv4 && entry->ifa_flags & IFF_BROADCAST)
		index = (int)if_nametoindex(entry->ifa_name);
	if (link_by_index(&link, index, IGNORE_ERROR) || link_check_not_port(&link, IGNORE_ERROR))
		return 0;
	return index;
}

static int fail_to_choose(const struct plan *plan, size_t limit, struct error *error)
{
	char name[IF_NAMESIZE];

	error_set(error, 0, "this host has more than %zu link%s; %s", limit, limit == 1 ? "" : "s",
		  plan->kind == PLAN_LINK ? "name one interface"
					  : "choose one with TARGET%IFACE or -I IFACE");
	for (size_t i = 0; i < plan->link_count && i < CHOICES_MAX; i++)
		if (if_indextoname((unsigned int)plan->links[i], name))
			error_append(error, i ? ", " : ": ", "%s", name);
	if (plan->link_count > CHOICES_MAX)
		error_append(error, ", ", "and others that `ip link` lists");
	errno = EINVAL;
	return -1;
}

static int use_every_link(struct plan *plan, bool or_ipv4, struct error *error)
{
	size_t limit = plan->kind == PLAN_NAME ? PLAN_LINKS_MAX : 1;
	struct ifaddrs *list;
	bool more = false;

	if (getifaddrs(&list))
		return fail_errno(error, "cannot list the interfaces");
	for (const struct ifaddrs *entry = list; entry && !more; entry = entry->ifa_next) {
		int index = asking_link(entry, or_ipv4);

		if (!index || has_link(plan, index))
			continue;
		more = plan->link_count == PLAN_LINKS_MAX;
		if (!more)
			plan->links[plan->link_count++] = index;
	}
	freeifaddrs(list);
	if (more || plan->link_count > limit)
		return fail_to_choose(plan, limit, error);
	if (plan->link_count)
		return 0;
	errno = ENETDOWN;
	return fail(error,
		    "no interface is up with a carrier and a link-local IPv6 address%s to ask from",
		    or_ipv4 ? " or an IPv4 address" : "");
}

static bool has_ipv6(const struct plan *plan)
{
	struct address source;

	for (size_t i = 0; i < plan->link_count; i++)
		if (route_find_source(&address_all_nodes, plan->links[i], &source))
			return true;
	return false;
}

static int choose_links(struct plan *plan, const char *zone, const char *interface, bool or_ipv4,
			struct error *error)
{
	bool needs_link =
		plan->kind != PLAN_ADDRESS || IN6_IS_ADDR_LINKLOCAL(&plan->destination.in6);

	if ((zone && use_link(plan, zone, error)) ||
	    (interface && use_link(plan, interface, error)) ||
	    (needs_link && !plan->link_count && use_every_link(plan, or_ipv4, error)))
		return -1;
	if (or_ipv4 && !has_ipv6(plan))
		plan->questions = 0;
	return 0;
}

static int set_target(struct plan *plan, const char *text, struct error *error)
{
	struct subject target;

	if (read_subject(&target, &plan->name_as_typed, text, error))
		return -1;
	if (target.form == SUBJECT_ADDRESS)
		return set_destination(plan, target.address, error);
	plan->kind = PLAN_NAME;
	plan->subject = target;
	plan->first_only = true;
	return 0;
}

static int start_query(struct plan *plan, const char *target, const char *interface, bool or_ipv4,
		       struct error *error)
{
	char *text = duplicate(target);
	char *zone = text;
	int result;

	*plan = (struct plan){
		.destination.family = AF_INET6,
		.questions = ASK_OVERVIEW,
		.flags = DEFAULT_SCOPES,
		.timeout_ms = QUERY_TIMEOUT_MS,
		.grace_ms = GRACE_MS,
		.retry_ms = QUERY_RETRY_MS,
	};
	strsep(&zone, "%");
	if (zone && (!*text || !*zone))
		result = fail_usage(error,
				    "'%s' needs a target before the %%, and an interface after it",
				    target);
	else
		result = set_target(plan, text, error);
	if (!result)
		result = choose_links(plan, zone, interface, or_ipv4, error);
	if (plan->kind != PLAN_ADDRESS)
		plan_await_delayed_replies(plan);
	free(text);
	return result;
}

int plan_for_target(struct plan *plan, const char *target, const char *interface,
		    struct error *error)
{
	return start_query(plan, target, interface, false, error);
}

int plan_for_name(struct plan *plan, const char *target, const char *interface, bool ni_only,
		  struct error *error)
{
	int result = start_query(plan, target, interface, !ni_only, error);

	if (plan->kind != PLAN_NAME && (!result || !address_is_unspecified(&plan->destination)))
		return fail_usage(error, "'%s' is an address; 'nixdp query' asks it for its name",
				  target);
	plan->first_only = false;
	plan->ni_only = ni_only;
	/* That shows when a host is on two of the links. */
	plan->flags |= NI_FLAG_ALL;
	return result;
}

int plan_for_links(struct plan *plan, char *const *words, size_t count, bool or_ipv4,
		   struct error *error)
{
	*plan = (struct plan){
		.kind = PLAN_LINK,
		.destination = address_all_nodes,
		.questions = ASK_OVERVIEW,
		.flags = DEFAULT_SCOPES,
		.listen_ms = SCAN_LISTEN_MS,
		.timeout_ms = GRACE_MS,
		.grace_ms = GRACE_MS,
		.retry_ms = SCAN_RETRY_MS,
	};
	for (size_t i = 0; i < count; i++)
		if (pattern_has_wildcards(words[i]) && !link_index(words[i])
			    ? use_pattern(plan, words[i], error)
			    : use_link(plan, words[i], error))
			return -1;
	return count ? 0 : use_every_link(plan, or_ipv4, error);
}

int plan_set_subject(struct plan *plan, const char *text, struct error *error)
{
	plan->first_only = true;
	return read_subject(&plan->subject, &plan->name_as_typed, text, error);
}

void plan_await_delayed_replies(struct plan *plan)
{
	plan->listen_ms = dialects[DIALECT_RFC4620].delay_ms + DELAY_MARGIN_MS;
}

bool plan_awaits_delayed_replies(const struct plan *plan)
{
	return plan->listen_ms >= dialects[DIALECT_RFC4620].delay_ms;
}

static bool prefix_holds(const struct prefix *outer, const struct prefix *inner)
{
	return outer->length <= inner->length && prefix_contains(outer, &inner->base);
}

/* A temporary address should not be shown to the whole link beside our stable one. */
static int source_rank(const struct host_address *own)
{
	return 2 * !own->temporary + !own->deprecated;
}

static void add_subnet(struct subnets *subnets, struct prefix prefix,
		       const struct host_address *own)
{
	size_t kept = 0;

	for (size_t i = 0; i < subnets->count; i++) {
		struct subnet *other = &subnets->list[i];

		if (!prefix_holds(&other->prefix, &prefix))
			continue;
		if (source_rank(own) > source_rank(other->own))
			other->own = own;
		return;
	}
	for (size_t i = 0; i < subnets->count; i++)
		if (!prefix_holds(&prefix, &subnets->list[i].prefix))
			subnets->list[kept++] = subnets->list[i];
	subnets->list = grow(subnets->list, kept, sizeof(*subnets->list));
	subnets->list[kept] = (struct subnet){prefix, own};
	subnets->count = kept + 1;
}

bool subnets_find(struct subnets *subnets, const struct inventory *inventory,
		  const struct link *link, int family)
{
	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (; count--; own++) {
		if (own->address.family != family || IN6_IS_ADDR_LINKLOCAL(&own->address.in6))
			continue;
		add_subnet(subnets,
			   prefix_around(&own->address,
					 MIN(own->subnet.length, IPV6_PREFIX_LENGTH_MAX)),
			   own);
		if (subnets->count > SUBNETS_MAX) {
			subnets->count--;
			return false;
		}
	}
	return true;
}
