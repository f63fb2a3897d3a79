// SPDX-License-Identifier: MIT
#include "querier/owners.h"

enum likeness {
	LIKENESS_UNKNOWN,
	LIKENESS_SAME,
	LIKENESS_DIFFERENT,
};

/* Other protocols' replies nearly always come from the node, but what it offers is surer. */
static const uint8_t *mac_of(const struct owner *owner)
{
	for (size_t i = 0; !owner->itself && i < owner->offer_count; i++)
		if (owner->offers[i].claimed)
			return owner->offers[i].mac;
	return owner->source.claimed && !owner_is_proxy(owner) ? owner->source.mac : NULL;
}

static bool has_address(const struct owner *owner, const struct address *address)
{
	for (size_t i = 0; i < owner->offer_count; i++)
		if (address_equal(&owner->offers[i].address, address))
			return true;
	return owner->peer &&
	       answer_has_address(peer_addresses(owner->peer, address->family), address);
}

/* Unrelated nodes share addresses, such as a container bridge's, but not those on our links. */
static bool has_offer_of(const struct owner *owner, const struct owner *other)
{
	for (size_t i = 0; i < other->offer_count; i++) {
		const struct address *address = &other->offers[i].address;

		if ((owner->link == other->link || !address_is_link_local(address)) &&
		    has_address(owner, address))
			return true;
	}
	return false;
}

/* A node answers NI once on a link: its further addresses there have been left out as aliases. */
static bool are_two_responders(const struct owner *a, const struct owner *b)
{
	return a->itself && b->itself && a->link == b->link;
}

static enum likeness compare(const struct owner *a, const struct owner *b)
{
	bool share = has_offer_of(a, b) || has_offer_of(b, a);
	const uint8_t *a_mac = mac_of(a), *b_mac = mac_of(b);

	if (a->this_host && b->this_host)
		return LIKENESS_SAME;
	if (are_two_responders(a, b))
		return LIKENESS_DIFFERENT;
	if (share || (a_mac && b_mac && mac_equal(a_mac, b_mac)))
		return LIKENESS_SAME;
	if ((a_mac && b_mac) || a->this_host || b->this_host || owner_is_proxy(a) ||
	    owner_is_proxy(b) ||
	    (a->protocol == b->protocol && a->source.address.family == b->source.address.family))
		return LIKENESS_DIFFERENT;
	return LIKENESS_UNKNOWN;
}

/* Gives owners that are one node, also by way of a third, the same label. */
static void label(const struct owners *owners, size_t labels[OWNERS_MAX])
{
	for (size_t i = 0; i < owners->count; i++) {
		labels[i] = i;
		for (size_t j = 0; j < i; j++) {
			size_t old = labels[j];

			if (compare(&owners->list[i], &owners->list[j]) != LIKENESS_SAME)
				continue;
			for (size_t k = 0; k < i; k++)
				if (labels[k] == old)
					labels[k] = i;
		}
	}
}

size_t owners_tell_apart(const struct owners *owners, const struct owner *nodes[OWNERS_MAX])
{
	size_t labels[OWNERS_MAX], count = 0;

	label(owners, labels);
	for (size_t i = 0; i < owners->count; i++) {
		const struct owner *owner = &owners->list[i];
		bool known = false;

		for (size_t j = 0; j < count && !known; j++)
			known = compare(owner, nodes[j]) != LIKENESS_DIFFERENT ||
				(labels[i] == labels[nodes[j] - owners->list] &&
				 !are_two_responders(owner, nodes[j]));
		if (!known)
			nodes[count++] = owner;
	}
	return count;
}

/* ARP or neighbour discovery will do for a node that ignores ping, unless its proxy answers. */
static bool is_reached(const struct owner *owner, const struct offer *offer)
{
	bool by_source =
		offer->claimed && owner->source.claimed && mac_equal(offer->mac, owner->source.mac);

	/* Two nodes at the source may have answered as one. */
	if (offer->contested || owner->source.contested)
		return false;
	if (owner->this_host ||
	    (!owner_is_proxy(owner) && address_equal(&offer->address, &owner->source.address)))
		return true;
	if (owner->itself && offer->claimed && owner->source.claimed)
		return by_source;
	return offer->echoed || (offer->claimed && !(by_source && owner_is_proxy(owner)));
}

/* An address that needs no zone suits more programs. */
static int rank(const struct address *address)
{
	if (address->family == AF_INET)
		return 1;
	return address_is_link_local(address) ? 2 : 3;
}

bool owners_choose(const struct owners *owners, int family, struct endpoint *choice)
{
	int best = 0;

	for (const struct owner *owner = owners->list; owner < &owners->list[owners->count];
	     owner++) {
		for (size_t i = 0; i < owner->offer_count; i++) {
			const struct address *address = &owner->offers[i].address;

			if ((family == AF_UNSPEC || address->family == family) &&
			    rank(address) > best && is_reached(owner, &owner->offers[i])) {
				best = rank(address);
				*choice = (struct endpoint){*address, owner->link};
			}
		}
	}
	return best;
}
