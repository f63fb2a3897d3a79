// SPDX-License-Identifier: MIT
#include "host/socket_address.h"

#include <string.h>

static void set_control(struct msghdr *header, int level, int type, const void *data, size_t size)
{
	struct cmsghdr *control = header->msg_control;

	memset(control, 0, header->msg_controllen);
	control->cmsg_level = level;
	control->cmsg_type = type;
	control->cmsg_len = CMSG_LEN(size);
	memcpy(CMSG_DATA(control), data, size);
	header->msg_controllen = CMSG_SPACE(size);
}

void socket_set_source(struct msghdr *header, const struct address *source, int link)
{
	const union socket_address *to = header->msg_name;

	if (to->any.sa_family == AF_INET) {
		struct in_pktinfo from = {link, {source->in6.s6_addr32[3]}, {0}};

		set_control(header, IPPROTO_IP, IP_PKTINFO, &from, sizeof(from));
	} else {
		struct in6_pktinfo from = {source->in6, (unsigned int)link};

		set_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof(from));
	}
}
