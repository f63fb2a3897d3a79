// SPDX-License-Identifier: MIT
#include "querier/probes.h"

#include <stdlib.h>

#include "base/memory.h"
#include "querier/discovery.h"

enum {
	MESSAGE_MAX = 1500,
};

struct reception {
	const struct pending *pending;
	const struct probe_handlers *handlers;
	void *context;
};

struct probes probes_new(const struct inventory *inventory)
{
	return (struct probes){inventory, -1, -1, -1, icmp_inbox_new(MESSAGE_MAX)};
}

void probes_close(struct probes *probes)
{
	const int fds[] = {probes->icmp6, probes->icmp4, probes->arp};

	transport_close(fds, ARRAY_SIZE(fds));
	free(probes->inbox);
}

int probes_open(struct probes *probes, const struct link *link, int heard, struct error *error)
{
	if (probes->icmp6 < 0 && inventory_has_family(probes->inventory, link, AF_INET6)) {
		probes->icmp6 = transport_open(AF_INET6, heard, error);
		if (probes->icmp6 < 0)
			return -1;
	}
	if (probes->icmp4 >= 0 || !inventory_has_family(probes->inventory, link, AF_INET))
		return 0;
	probes->icmp4 = transport_open(AF_INET, heard, error);
	if (probes->icmp4 >= 0)
		probes->arp = arp_open(heard, error);
	return probes->arp < 0 ? -1 : 0;
}

int probes_solicit(const struct probes *probes, const struct link *link, const struct address *own,
		   const struct address *target)
{
	if (target->family == AF_INET)
		return arp_ask(probes->arp, link, own, target);
	return probes->icmp6 < 0 ? 0 : discovery_solicit(probes->icmp6, target, link);
}

int probes_ping(const struct probes *probes, struct pending *pending, const struct plan *plan,
		const struct address *source, const struct endpoint *to)
{
	return transport_ask(to->address.family == AF_INET ? probes->icmp4 : probes->icmp6, pending,
			     plan, source, to, QUESTION_ECHO);
}

static void hear_icmp(const struct icmp_packet *packet, void *context)
{
	const struct reception *reception = context;
	struct response response;
	const struct pending_request *entry =
		transport_match(reception->pending, packet, &response);
	struct claim claim;

	if (discovery_read(&claim, packet))
		reception->handlers->claim(&claim, reception->context);
	if (entry && entry->request.question == QUESTION_ECHO)
		reception->handlers->echo(&entry->request, &response, &packet->source,
					  reception->context);
}

void probes_receive(const struct probes *probes, const struct pending *pending,
		    const struct probe_handlers *handlers, void *context)
{
	struct reception reception = {pending, handlers, context};

	transport_receive(probes->icmp6, AF_INET6, probes->inbox, hear_icmp, &reception);
	transport_receive(probes->icmp4, AF_INET, probes->inbox, hear_icmp, &reception);
	arp_receive(probes->arp, probes->inventory, handlers->claim, context);
}
