// SPDX-License-Identifier: MIT
#include "host/readiness.h"

#include "host/link.h"

static size_t count_addresses(const struct inventory *inventory, const struct link *link,
			      int family, bool with_temporary)
{
	size_t count, found = 0;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++)
		found += own[i].address.family == family && (with_temporary || !own[i].temporary);
	return found;
}

static int check_link(const struct inventory *inventory, const struct link *link,
		      const struct link_condition *condition, struct error *cause)
{
	const struct link *master = inventory_link(inventory, link->master);

	if (master && inventory_is_port(inventory, link))
		return fail(cause, "the link is a port of %s, which gets its queries; attach %s",
			    master->name, master->name);
	if (!link->up)
		return fail(cause, "the link is down");
	return condition->lacks_carrier ? fail(cause, "the link has no carrier") : 0;
}

static int check_ipv6(const struct inventory *inventory, const struct link *link,
		      const struct link_condition *condition, const struct policy *policy,
		      struct error *cause)
{
	if (!link_fits_ipv6(link))
		return fail(cause, "the link has no IPv6, since its MTU is below %d",
			    LINK_IPV6_MTU_MIN);
	if (condition->ipv6_is_off)
		return fail(cause, "IPv6 is turned off on the link, by the sysctl disable_ipv6");
	if (!count_addresses(inventory, link, AF_INET6, true))
		return fail(cause, "the link has no IPv6 address, or none that has passed "
				   "duplicate address detection");
	if (!count_addresses(inventory, link, AF_INET6, policy->answer_privacy_addresses))
		return fail(cause, "the link's IPv6 addresses are all temporary ones");
	return 0;
}

void readiness_find(struct readiness *readiness, const struct inventory *inventory,
		    const struct link *link, const struct policy *policy)
{
	struct link_condition condition = link_read_condition(link->index);
	struct error *cause = &readiness->cause;

	*readiness = (struct readiness){0};
	if (check_link(inventory, link, &condition, cause))
		return;
	readiness->answers_ipv6 = check_ipv6(inventory, link, &condition, policy, cause) == 0;
	readiness->answers =
		readiness->answers_ipv6 || (policy->icmp4 && policy->qtypes & 1U << NI_QTYPE_NAME &&
					    count_addresses(inventory, link, AF_INET, true));
	if (readiness->answers && !readiness->answers_ipv6)
		error_append(cause, "; ", "only RFC 1788 is answered");
}
