// SPDX-License-Identifier: MIT
#include "querier/neighbours.h"

#include <string.h>

#include "host/netlink.h"

enum {
	RESOLVED = NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT,
};

struct reader {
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
	struct neighbour neighbour;

	if (mnl_nlmsg_get_payload_len(message) < sizeof(*header) ||
	    !(header->ndm_state & RESOLVED) ||
	    (header->ndm_family != AF_INET6 && header->ndm_family != AF_INET))
		return;
	neighbour = (struct neighbour){
		.at = {{.family = header->ndm_family}, header->ndm_ifindex},
		.router = header->ndm_flags & NTF_ROUTER,
	};
	mnl_attr_parse(message, sizeof(*header), read_attribute, &neighbour);
	if (!address_is_unspecified(&neighbour.at.address) &&
	    !address_is_multicast(&neighbour.at.address))
		reader->handler(&neighbour, reader->context);
}

int neighbours_read(neighbour_handler *handler, void *context, struct error *error)
{
	struct reader reader = {handler, context};
	union netlink_request request;

	netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(struct ndmsg));
	if (netlink_ask_once(&request, NETLINK_BATCH_MAX, read_entry, &reader) < 0)
		return fail_errno(error, "cannot read the neighbour table");
	return 0;
}
