// SPDX-License-Identifier: MIT
#include "supervisor/membership.h"

static bool wants_groups(const struct profile *profile)
{
	return profile && profile->settings.policy.multicast != MULTICAST_OFF;
}

void membership_join_own(struct service *service)
{
	struct error *failure = &service->facts.join_failure;
	size_t count;
	const struct name *names =
		settings_names(&service->profile->settings, &service->common->hostname, &count);
	struct group_set set;

	group_set_init(&set, names, wants_groups(service->profile) ? count : 0, NULL);
	if (groups_set(service->own_groups, set.groups, set.count, failure) == 0)
		failure->text[0] = '\0';
	group_set_free(&set);
}

int membership_join_proxied(struct service *service, const struct profile *profile,
			    struct error *error)
{
	static const struct group_set none;
	const struct group_set *set =
		wants_groups(profile) && profile->proxy ? &profile->proxy->groups : &none;

	service->proxy_groups_due = !link_fits_ipv6(&service->link);
	return service->proxy_groups_due
		       ? 0
		       : groups_set(service->proxy_groups, set->groups, set->count, error);
}

static void join(struct service *service, bool forgotten)
{
	struct error before = service->facts.join_failure, error;

	if (forgotten) {
		groups_clear(service->own_groups);
		groups_clear(service->proxy_groups);
	}
	membership_join_own(service);
	if ((forgotten || service->proxy_groups_due) &&
	    membership_join_proxied(service, service->profile, &error)) {
		service->proxy_groups_due = true;
		service->facts.join_failure = error;
	}
	if (strcmp(before.text, service->facts.join_failure.text) != 0)
		service_tell_facts(service, false);
}

void membership_keep(struct service *service, bool renamed)
{
	unsigned int resets = watcher_ipv6_resets(service->common->watcher, service->link.index);
	bool forgotten = resets != service->ipv6_resets;
	/* The kernel announces a larger MTU before IPv6 is back, so a first try may fail. */
	bool due = service->facts.join_failure.text[0] || service->proxy_groups_due;

	service->ipv6_resets = resets;
	if (forgotten || renamed || (due && link_fits_ipv6(&service->link)))
		join(service, forgotten);
}

void membership_verify(struct service *service)
{
	struct group_set joined;

	if (groups_list(service->link.index, &joined) == 0 &&
	    !(groups_are_among(service->own_groups, &joined) &&
	      groups_are_among(service->proxy_groups, &joined)))
		join(service, true);
	group_set_free(&joined);
}
