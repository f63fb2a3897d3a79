// SPDX-License-Identifier: MIT
#include "querier/neighbours.h"

#include <string.h>

#include "host/netlink.h"

enum {
	RESOLVED = NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT,
};

struct reader {
	int family;
	neighbour_handler *handler;
	void *context;
};

static int read_attribute(const struct nlattr *attribute, void *context)
{
	struct neighbour *neighbour = context;
	struct address *address = &neighbour->at.address;
	size_t size = mnl_attr_get_payload_len(attribute);

	if (mnl_attr_get_type(attribute) == NDA_DST && size == address_size(address))
		*address = address_from(address->family, mnl_attr_get_payload(attribute));
	if (mnl_attr_get_type(attribute) == NDA_LLADDR && size == sizeof(neighbour->mac)) {
		memcpy(neighbour->mac, mnl_attr_get_payload(attribute), size);
		neighbour->has_mac = true;
	}
	return MNL_CB_OK;
}

static void read_entry(const struct nlmsghdr *message, void *context)
{
	const struct reader *reader = context;
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	struct neighbour neighbour = {.at.address.family = reader->family};

	if (mnl_nlmsg_get_payload_len(message) < sizeof(*header) || !(header->ndm_state & RESOLVED))
		return;
	neighbour.at.link = header->ndm_ifindex;
	mnl_attr_parse(message, sizeof(*header), read_attribute, &neighbour);
	if (!address_is_unspecified(&neighbour.at.address) &&
	    !address_is_multicast(&neighbour.at.address))
		reader->handler(&neighbour, reader->context);
}

int neighbours_read(int family, neighbour_handler *handler, void *context, struct error *error)
{
	struct reader reader = {family, handler, context};
	union netlink_request request;
	struct ndmsg *header = netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(*header));

	header->ndm_family = (uint8_t)family;
	if (netlink_ask_once(&request, NETLINK_BATCH_MAX, read_entry, &reader) < 0)
		return fail_errno(error, "cannot read the neighbour table");
	return 0;
}
