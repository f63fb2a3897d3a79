// SPDX-License-Identifier: MIT
#include "rules/rulebook.h"

/* Each check returns NI_ANSWERED to let a query go on, or else the reason why it ends there. */

void rulebook_init(struct rulebook *book, const struct node *node)
{
	book->node = *node;
	access_init(&book->ipv6_access, AF_INET6, node->policy, node->inventory, node->link);
	access_init(&book->ipv4_access, AF_INET, node->policy, node->inventory, node->link);
}

void rulebook_free(struct rulebook *book)
{
	access_free(&book->ipv6_access);
	access_free(&book->ipv4_access);
}

static bool serves_group(const struct node *node, const struct address *group)
{
	if (group->family != AF_INET6 || !IN6_IS_ADDR_MC_LINKLOCAL(&group->in6))
		return false;
	if (node->policy->multicast == MULTICAST_GROUPS)
		return group_set_has(node->groups, &group->in6);
	return node->policy->multicast == MULTICAST_ALL;
}

static bool is_solicited_at(const struct address *address, const struct address *group)
{
	struct address own_group = address_solicited_group(address);

	return address_equal(&own_group, group);
}

/*
 * A solicited-node group is named after an address's end, so it may stand for a temporary address:
 * also one that is tentative, that netlink has yet to announce, or that has just gone. So only the
 * group of a stable address is known not to be private.
 */
static bool is_private_group(const struct node *node, const struct address *group)
{
	const struct host_address *own;
	size_t count;

	if (!is_solicited_at(group, group))
		return false;
	own = inventory_addresses(node->inventory, node->link, &count);
	for (size_t i = 0; i < count; i++)
		if (own[i].address.family == AF_INET6 && !own[i].temporary &&
		    is_solicited_at(&own[i].address, group))
			return false;
	return true;
}

/*
 * A router has an anycast address in each of its subnets, which would give a hidden one away. The
 * longest subnet tells whose the address is. One that is in none may be any link's.
 */
static bool is_hidden_anycast(const struct node *node, const struct address *address)
{
	bool hidden = node->policy->hide_other_links;
	int longest = -1;

	for (size_t i = 0; node->hidden && i < node->inventory->address_count; i++) {
		const struct host_address *entry = &node->inventory->addresses[i];
		int length = (int)entry->subnet.length;

		if (length < longest || !prefix_contains(&entry->subnet, address))
			continue;
		hidden = node_hides(node, entry->link) && (hidden || length > longest);
		longest = length;
	}
	return hidden;
}

static enum ni_outcome check_shared_destination(const struct node *node, const struct query *query,
						bool anycast, struct decision *decision)
{
	bool multicast = address_is_multicast(&query->destination);

	if (multicast ? !serves_group(node, &query->destination)
		      : !anycast || is_hidden_anycast(node, &query->destination))
		return NI_BAD_DESTINATION;
	if (multicast && is_private_group(node, &query->destination))
		return NI_PRIVATE_ADDRESS;
	decision->needs_source = true;
	decision->delayed = multicast || node->policy->dialect->delays_anycast;
	return NI_ANSWERED;
}

static bool has_name(const struct node *node, const struct name *subject)
{
	for (size_t i = 0; i < node->name_count; i++)
		if (name_matches(&node->names[i], subject))
			return true;
	return false;
}

static enum ni_outcome check_subject(const struct node *node, const struct query *query,
				     struct match *match)
{
	const struct address *address = &query->subject.address;

	match->link = node->link;
	switch (query->subject.form) {
	case SUBJECT_NONE:
		return NI_ANSWERED;
	case SUBJECT_NAME:
		if (has_name(node, &query->subject.name))
			return NI_ANSWERED;
		match->proxied = proxy_find_name(node->proxy, &query->subject.name);
		break;
	case SUBJECT_ADDRESS:
		match->address = node_find(node, address);
		if (match->address)
			match->link = inventory_link(node->inventory, match->address->link);
		if (match->address || address_equal(address, &query->destination))
			return NI_ANSWERED;
		if (!node_hides_address(node, address))
			match->proxied = proxy_find_address(node->proxy, address);
		break;
	}
	return match->proxied ? NI_ANSWERED : NI_FOREIGN_SUBJECT;
}

/* No reply may tie a temporary address to anything else about the node. */
static enum ni_outcome check_privacy(const struct node *node, const struct query *query,
				     const struct host_address *destination,
				     const struct host_address *subject)
{
	if (!(destination && destination->temporary) && !(subject && subject->temporary))
		return NI_ANSWERED;
	if (node->policy->answer_privacy_addresses &&
	    (query->kind == NI_KIND_NOOP ||
	     (query->kind == NI_KIND_IPV6 && subject == destination)))
		return NI_ANSWERED;
	return NI_PRIVATE_ADDRESS;
}

enum ni_outcome rulebook_judge(const struct rulebook *book, enum ni_kind kind, bool allowed)
{
	const struct policy *policy = book->node.policy;

	/* RFC 1788 tells what Node Name does, and has no way to refuse. */
	if (kind == NI_KIND_DOMAIN)
		return allowed && policy->qtypes & 1U << NI_QTYPE_NAME ? NI_ANSWERED : NI_DENIED;
	if (kind == NI_KIND_OTHER || (kind == NI_KIND_QTYPES && !policy->dialect->supported_qtypes))
		return allowed || !policy->refuse_silently ? NI_UNKNOWN_QTYPE : NI_DENIED;
	if (allowed && policy->qtypes & 1U << kind)
		return NI_ANSWERED;
	return policy->refuse_silently ? NI_DENIED : NI_REFUSED;
}

/* RFC 1788 has no subject and no groups. */
static enum ni_outcome check_domain_request(const struct rulebook *book, const struct query *query)
{
	if (!node_find(&book->node, &query->destination))
		return NI_BAD_DESTINATION;
	return rulebook_judge(book, query->kind, access_allows(&book->ipv4_access, &query->source));
}

static enum ni_outcome check_node_query(const struct rulebook *book, const struct query *query,
					bool anycast, struct decision *decision)
{
	const struct node *node = &book->node;
	const struct host_address *destination = node_find(node, &query->destination);
	enum ni_outcome outcome = NI_ANSWERED;

	if (!destination)
		outcome = check_shared_destination(node, query, anycast, decision);
	if (outcome == NI_ANSWERED)
		outcome = check_subject(node, query, &decision->match);
	if (outcome == NI_ANSWERED)
		outcome = check_privacy(node, query, destination, decision->match.address);
	if (outcome == NI_ANSWERED)
		outcome = rulebook_judge(book, query->kind,
					 access_allows(&book->ipv6_access, &query->source));
	return outcome;
}

struct decision rulebook_decide(const struct rulebook *book, const struct query *query,
				bool anycast)
{
	struct decision decision = {0};

	if (!query->well_formed ||
	    (address_is_loopback(&query->source) && !book->node.link->loopback))
		decision.outcome = NI_MALFORMED;
	else if (query->kind == NI_KIND_DOMAIN)
		decision.outcome = check_domain_request(book, query);
	else
		decision.outcome = check_node_query(book, query, anycast, &decision);
	return decision;
}
