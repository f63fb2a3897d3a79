// SPDX-License-Identifier: MIT
#include "querier/transport.h"

#include <errno.h>
#include <unistd.h>

#include "host/capabilities.h"
#include "host/route.h"
#include "host/socket.h"

enum {
	RECEIVE_BATCHES = 4,
};

static int bind_source(int fd, const struct plan *plan, struct error *error)
{
	char text[ADDRESS_TEXT_SIZE];
	struct address own;

	/* Responders refuse other sources, and a neighbour may be known by a global address. */
	if (plan->kind == PLAN_LINK &&
	    (!route_find_source(&address_all_nodes, plan->links[0], &own) ||
	     icmp_bind(fd, &own, plan->links[0])))
		return fail(error, "the interface has no usable IPv6 address; check that it has a "
				   "carrier and that IPv6 is enabled on it, or use --ipv4");
	if (plan->source.family && icmp_bind(fd, &plan->source, plan->links[0]))
		return fail_errno(error, "cannot send from %s",
				  address_format(&plan->source, text));
	return 0;
}

static int configure(int fd, const struct plan *plan, struct error *error)
{
	/* This host may own a name that is sought, but it is not its own neighbour. */
	if (plan->destination.family == AF_INET6 &&
	    socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, plan->kind != PLAN_LINK))
		return fail_errno(error, "cannot set up the ICMP socket");
	return bind_source(fd, plan, error);
}

int transport_open(int family, int link, struct error *error)
{
	int fd;

	capabilities_raise_raw();
	fd = icmp_open_querier(family, link, error);
	return fd < 0 && (errno == EPERM || errno == EACCES) ? capabilities_fail_raw(error) : fd;
}

int transport_open_for(const struct plan *plan, struct error *error)
{
	int fd = transport_open(plan->destination.family,
				plan->link_count == 1 ? plan->links[0] : 0, error);

	if (fd >= 0 && configure(fd, plan, error)) {
		close(fd);
		return -1;
	}
	return fd;
}

void transport_close(const int *fds, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (fds[i] >= 0)
			close(fds[i]);
}

int transport_send(int fd, const struct address *source, const struct endpoint *to,
		   const uint8_t *message, size_t size)
{
	int failure;

	icmp_send(fd, to->link, &(struct icmp_packet){*source, to->address, message, size, 0}, 1,
		  &failure);
	return failure == EAGAIN || failure == ENOBUFS ? 0 : failure;
}

int transport_ask(int fd, struct pending *pending, const struct plan *plan,
		  const struct address *source, const struct endpoint *to, enum question question)
{
	const struct request *request = pending_add(pending, to, question);
	uint8_t message[REQUEST_SIZE_MAX];

	if (!request)
		return errno;
	return transport_send(fd, source, to, message,
			      request_write(request, &plan->subject, plan->flags, message));
}

void transport_note_failure(struct notes *troubles, const char *protocol, int failure)
{
	struct error note;

	if (!failure || failure == EAGAIN || failure == ENOBUFS || failure == ENETUNREACH ||
	    failure == EHOSTUNREACH)
		return;
	error_set(&note, failure, "could not ask by %s%s", protocol,
		  failure == EPERM ? " (see this host's firewall)" : "");
	notes_add(troubles, note.text);
}

void transport_receive(int fd, int family, struct icmp_inbox *inbox, transport_handler *handler,
		       void *context)
{
	size_t count = ICMP_BATCH;

	for (int batch = 0; fd >= 0 && batch < RECEIVE_BATCHES && count == ICMP_BATCH; batch++) {
		count = icmp_receive(fd, family, inbox);
		for (size_t i = 0; i < count; i++)
			handler(&inbox->packets[i], context);
	}
}

const struct pending_request *transport_match(const struct pending *pending,
					      const struct icmp_packet *packet,
					      struct response *response)
{
	if (!response_read(response, packet->source.family, packet->message, packet->size))
		return NULL;
	return pending_find(pending, &response->nonce);
}
