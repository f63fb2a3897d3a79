// SPDX-License-Identifier: MIT
#include "querier/transport.h"

#include <errno.h>
#include <sys/capability.h>
#include <unistd.h>

#include "host/icmp_socket.h"
#include "host/socket_options.h"

/* Binds to the address from which the kernel would send to a link-scope group: a link-local one. */
static int bind_link_local(int fd, const struct plan *plan)
{
	struct sockaddr_in6 address = {.sin6_family = AF_INET6,
				       .sin6_addr = plan->destination.in6,
				       .sin6_scope_id = (uint32_t)plan->links[0]};
	int probe = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	socklen_t size = sizeof(address);
	bool found;

	if (probe < 0)
		return -1;
	found = !connect(probe, (void *)&address, size) &&
		!getsockname(probe, (void *)&address, &size);
	close(probe);
	return found ? bind(fd, (void *)&address, size) : -1;
}

static int bind_source(int fd, const struct plan *plan, struct error *error)
{
	char text[ADDRESS_TEXT_SIZE];

	/* Responders refuse other sources, and a neighbour may be known by a global address. */
	if (plan->kind == PLAN_LINK && bind_link_local(fd, plan))
		return fail(error, "the interface has no usable IPv6 address; check that it has a "
				   "carrier, and that IPv6 is enabled on it");
	if (plan->source.family && icmp_bind(fd, &plan->source, plan->links[0]))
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
	/* This host may own a name that is sought, but it is not its own neighbour. */
	if (plan->destination.family == AF_INET6 &&
	    socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, plan->kind != PLAN_LINK))
		return fail_errno(error, "cannot set up the ICMP socket");
	if (bind_source(fd, plan, error))
		return -1;
	return drop_capabilities() ? fail_errno(error, "cannot give up capabilities") : 0;
}

int transport_open(const struct plan *plan, struct error *error)
{
	int fd = icmp_open_querier(plan->destination.family,
				   plan->link_count == 1 ? plan->links[0] : 0, error);

	if (fd < 0 && (errno == EPERM || errno == EACCES))
		return fail(error, "asking takes a raw socket; run as root or with CAP_NET_RAW");
	if (fd < 0)
		return -1;
	if (configure(fd, plan, error)) {
		close(fd);
		return -1;
	}
	return fd;
}

int transport_send(int fd, const struct address *source, const struct endpoint *to,
		   const uint8_t *message, size_t size)
{
	int failure;

	icmp_send(fd, to->link, &(struct icmp_packet){*source, to->address, message, size}, 1,
		  &failure);
	return failure == EAGAIN || failure == ENOBUFS ? 0 : failure;
}
