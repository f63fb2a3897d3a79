// SPDX-License-Identifier: MIT
#include "querier/transport.h"

#include <errno.h>
#include <netinet/icmp6.h>
#include <poll.h>
#include <sys/capability.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "host/socket_options.h"

enum {
	/* Every node of a link answers an echo at once. Each reply takes up about 1 KiB. */
	BUFFER_SIZE = 4 << 20,
};

union socket_address {
	struct sockaddr any;
	struct sockaddr_in in4;
	struct sockaddr_in6 in6;
};

static union socket_address socket_address(const struct address *address, int link)
{
	union socket_address result = {.in6 = {.sin6_family = (sa_family_t)address->family}};

	if (address->family == AF_INET) {
		result.in4.sin_addr.s_addr = address->in6.s6_addr32[3];
	} else {
		result.in6.sin6_addr = address->in6;
		result.in6.sin6_scope_id = (uint32_t)link;
	}
	return result;
}

static int configure_ipv6(int fd, const struct plan *plan)
{
	struct icmp6_filter filter;

	ICMP6_FILTER_SETBLOCKALL(&filter);
	ICMP6_FILTER_SETPASS(NI_TYPE_REPLY, &filter);
	ICMP6_FILTER_SETPASS(ICMP6_ECHO_REPLY, &filter);
	ICMP6_FILTER_SETPASS(ICMP6_DST_UNREACH, &filter);
	if (setsockopt(fd, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter)))
		return -1;
	/* This host may own a name that is sought, but it is not its own neighbour. */
	return socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, plan->kind != PLAN_LINK);
}

/* Binds to the address from which the kernel would send to a link-scope group: a link-local one. */
static int bind_link_local(int fd, const struct plan *plan)
{
	union socket_address address = socket_address(&plan->destination, plan->links[0]);
	int probe = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	socklen_t size = sizeof(address);
	bool found;

	if (probe < 0)
		return -1;
	found = !connect(probe, &address.any, size) && !getsockname(probe, &address.any, &size);
	close(probe);
	return found ? bind(fd, &address.any, size) : -1;
}

static int bind_source(int fd, const struct plan *plan, struct error *error)
{
	union socket_address source = socket_address(&plan->source, plan->links[0]);
	char text[ADDRESS_TEXT_SIZE];

	/* Responders refuse other sources, and a neighbour may be known by a global address. */
	if (plan->kind == PLAN_LINK && bind_link_local(fd, plan))
		return fail(error, "the interface has no usable IPv6 address; check that it has a "
				   "carrier, and that IPv6 is enabled on it");
	if (plan->source.family && bind(fd, &source.any, sizeof(source)))
		return fail_errno(error, "cannot send from %s",
				  address_format(&plan->source, text));
	return 0;
}

/* What comes next parses the words of strangers. */
static int drop_capabilities(void)
{
	cap_t none = cap_init();
	int result = none ? cap_set_proc(none) : -1;

	cap_free(none);
	return result;
}

static int configure(int fd, const struct plan *plan, struct error *error)
{
	socket_size_receive_buffer(fd, BUFFER_SIZE);
	socket_size_send_buffer(fd, BUFFER_SIZE);
	if ((plan->destination.family == AF_INET6 && configure_ipv6(fd, plan)) ||
	    (plan->link_count == 1 &&
	     socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, plan->links[0])))
		return fail_errno(error, "cannot set up the ICMP socket");
	if (bind_source(fd, plan, error))
		return -1;
	return drop_capabilities() ? fail_errno(error, "cannot give up capabilities") : 0;
}

int transport_open(const struct plan *plan, struct error *error)
{
	int family = plan->destination.family;
	int fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
			family == AF_INET ? IPPROTO_ICMP : IPPROTO_ICMPV6);

	if (fd < 0 && (errno == EPERM || errno == EACCES))
		return fail(error, "asking takes a raw socket; run as root or with CAP_NET_RAW");
	if (fd < 0)
		return fail_errno(error, "cannot open an ICMP socket");
	if (configure(fd, plan, error)) {
		close(fd);
		return -1;
	}
	return fd;
}

int transport_send(int fd, const struct endpoint *to, const uint8_t *message, size_t size)
{
	union socket_address address = socket_address(&to->address, to->link);

	if (sendto(fd, message, size, 0, &address.any, sizeof(address)) >= 0)
		return 0;
	return errno == EAGAIN || errno == ENOBUFS ? 0 : errno;
}

ssize_t transport_receive(int fd, uint8_t *packet, size_t capacity, struct address *source)
{
	union socket_address from = {0};
	socklen_t from_size = sizeof(from);
	ssize_t size = recvfrom(fd, packet, capacity, 0, &from.any, &from_size);

	if (from.any.sa_family == AF_INET)
		*source = address_from(AF_INET, &from.in4.sin_addr);
	else
		*source = address_from(AF_INET6, &from.in6.sin6_addr);
	return size;
}

void transport_wait(int fd, uint64_t duration_ns)
{
	struct pollfd readable = {.fd = fd, .events = POLLIN};
	struct timespec timeout = {
		.tv_sec = (time_t)(duration_ns / NS_PER_SECOND),
		.tv_nsec = (long)(duration_ns % NS_PER_SECOND),
	};

	ppoll(&readable, 1, &timeout, NULL);
}
