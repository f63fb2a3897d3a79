/* SPDX-License-Identifier: MIT */
/* Whether a source may ask. */
#pragma once

#include "host.h"

enum access {
	ACCESS_DENIED,
	ACCESS_ALLOWED,
	ACCESS_UNKNOWN, /* the rules did not fit */
};

NI_INLINE bool is_allowed(const struct ni_policy *policy, const struct ni_ip *source)
{
	return ni_policy_allows(policy, bpf_be64_to_cpu(source->first),
				bpf_be64_to_cpu(source->second));
}

/* Of an IPv6 source. One that is in the grid is allowed, and is a plain one. */
NI_INLINE bool is_in_grid(const struct ni_host *host, const struct ni_ip *source)
{
	return ni_grid_allows(&host->grids[ni_scope(first_byte(source))],
			      bpf_be64_to_cpu(source->first));
}

NI_VERIFIED_ONCE int ni_access(__u32 index, __u64 first, __u64 second)
{
	const struct ni_policy *policy = element(&ni_policy, index);

	if (!policy || !policy->networks.count)
		return ACCESS_UNKNOWN;
	return is_allowed(policy, &(struct ni_ip){first, second}) ? ACCESS_ALLOWED : ACCESS_DENIED;
}

/* For the slower paths, which can afford the call. */
NI_INLINE enum access access_of(const struct ni_host *host, const struct ni_ip *source, bool ipv4)
{
	return ni_access(host->policies[ipv4], source->first, source->second);
}
