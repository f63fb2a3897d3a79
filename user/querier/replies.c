// SPDX-License-Identifier: MIT
#include "querier/replies.h"

enum likeness {
	LIKENESS_UNKNOWN,
	LIKENESS_SAME,
	LIKENESS_DIFFERENT,
};

bool reply_is_proxy(const struct name_reply *reply)
{
	return reply->source == &ni_source && !reply->itself;
}

/* Other protocols' replies nearly always come from the node, but its candidates are surer. */
static const uint8_t *mac_of(const struct name_reply *reply)
{
	if (reply->this_host)
		return NULL;
	for (size_t i = 0; !reply->itself && i < reply->candidate_count; i++)
		if (reply->candidates[i]->fresh)
			return reply->candidates[i]->last_mac;
	return reply->sender->fresh && !reply_is_proxy(reply) ? reply->sender->last_mac : NULL;
}

static bool has_address(const struct name_reply *reply, const struct address *address)
{
	for (size_t i = 0; i < reply->candidate_count; i++)
		if (address_equal(&reply->candidates[i]->at.address, address))
			return true;
	return reply->peer &&
	       answer_has_address(peer_addresses(reply->peer, address->family), address);
}

/* Unrelated nodes share addresses, such as a container bridge's, but not those on our links. */
static bool has_candidate_of(const struct name_reply *reply, const struct name_reply *other)
{
	for (size_t i = 0; i < other->candidate_count; i++) {
		const struct endpoint *at = &other->candidates[i]->at;

		if ((at->link == reply->sender->at.link || !address_is_link_local(&at->address)) &&
		    has_address(reply, &at->address))
			return true;
	}
	return false;
}

/* A node answers NI once on a link: its further addresses there have been left out as aliases. */
static bool are_two_responders(const struct name_reply *a, const struct name_reply *b)
{
	return a->itself && b->itself && a->sender->at.link == b->sender->at.link;
}

static enum likeness compare(const struct name_reply *a, const struct name_reply *b)
{
	bool share = has_candidate_of(a, b) || has_candidate_of(b, a);
	const uint8_t *a_mac = mac_of(a), *b_mac = mac_of(b);

	if (a->this_host && b->this_host)
		return LIKENESS_SAME;
	if (are_two_responders(a, b))
		return LIKENESS_DIFFERENT;
	if (share || (a_mac && b_mac && mac_equal(a_mac, b_mac)))
		return LIKENESS_SAME;
	if ((a_mac && b_mac) || a->this_host || b->this_host || reply_is_proxy(a) ||
	    reply_is_proxy(b) ||
	    (a->source == b->source &&
	     a->sender->at.address.family == b->sender->at.address.family))
		return LIKENESS_DIFFERENT;
	return LIKENESS_UNKNOWN;
}

/* Gives the replies of one node the same label, also if only a third reply ties them together. */
static void label(const struct name_replies *replies, size_t labels[NAME_REPLIES_MAX])
{
	for (size_t i = 0; i < replies->count; i++) {
		labels[i] = i;
		for (size_t j = 0; j < i; j++) {
			size_t old = labels[j];

			if (compare(&replies->list[i], &replies->list[j]) != LIKENESS_SAME)
				continue;
			for (size_t k = 0; k < i; k++)
				if (labels[k] == old)
					labels[k] = i;
		}
	}
}

size_t replies_find_nodes(const struct name_replies *replies,
			  const struct name_reply *nodes[NAME_REPLIES_MAX])
{
	size_t labels[NAME_REPLIES_MAX], count = 0;

	label(replies, labels);
	for (size_t i = 0; i < replies->count; i++) {
		const struct name_reply *reply = &replies->list[i];
		bool known = false;

		for (size_t j = 0; j < count && !known; j++)
			known = compare(reply, nodes[j]) != LIKENESS_DIFFERENT ||
				(labels[i] == labels[nodes[j] - replies->list] &&
				 !are_two_responders(reply, nodes[j]));
		if (!known)
			nodes[count++] = reply;
	}
	return count;
}

/* ARP or NDP will do for a node that ignores ping, unless its proxy answers. */
static bool is_reached(const struct name_reply *reply, const struct address_record *candidate)
{
	const struct address_record *sender = reply->sender;
	bool by_sender = records_are_one_node(candidate, sender);

	if (reply->this_host)
		return true;
	/* Two nodes at the sender's address may have answered as one. */
	if (record_is_contested(candidate) || record_is_contested(sender))
		return false;
	if (!reply_is_proxy(reply) && candidate == sender)
		return true;
	if (reply->itself && candidate->fresh && sender->fresh)
		return by_sender;
	return candidate->echoed || (candidate->fresh && !(by_sender && reply_is_proxy(reply)));
}

/* An address that needs no zone suits more programs. */
static int rank(const struct address *address)
{
	if (address->family == AF_INET)
		return 1;
	return address_is_link_local(address) ? 2 : 3;
}

const struct endpoint *replies_choose(const struct name_replies *replies, int family)
{
	const struct endpoint *best = NULL;

	for (size_t i = 0; i < replies->count; i++) {
		const struct name_reply *reply = &replies->list[i];

		for (size_t j = 0; j < reply->candidate_count; j++) {
			const struct endpoint *at = &reply->candidates[j]->at;

			if ((family == AF_UNSPEC || at->address.family == family) &&
			    (!best || rank(&at->address) > rank(&best->address)) &&
			    is_reached(reply, reply->candidates[j]))
				best = at;
		}
	}
	return best;
}
