// SPDX-License-Identifier: MIT
#include "querier/transport.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "base/loop.h"
#include "base/memory.h"
#include "host/capabilities.h"
#include "host/route.h"
#include "host/socket.h"
#include "querier/peers.h"

enum {
	REQUESTS_MAX = 32 * PEERS_MAX,
	PROBE_REPLY_SIZE_MAX = 1500,
	RECEIVE_BATCHES = 4,
};

struct receiver {
	const struct transport *transport;
	claim_handler *on_claim; /* only for probes */
	response_handler *on_response;
	void *context;
};

void transport_init(struct transport *transport, const struct plan *plan,
		    const struct inventory *inventory)
{
	*transport = (struct transport){
		.plan = plan,
		.inventory = inventory,
		.ni = -1,
		.icmp6 = -1,
		.icmp4 = -1,
		.arp = -1,
		.ni_inbox = icmp_inbox_new(UINT16_MAX),
		.probe_inbox = icmp_inbox_new(PROBE_REPLY_SIZE_MAX),
	};
	index_init(&transport->by_nonce, REQUESTS_MAX);
}

void transport_close(struct transport *transport)
{
	close_if_open(transport->ni);
	close_if_open(transport->icmp6);
	close_if_open(transport->icmp4);
	close_if_open(transport->arp);
	free(transport->ni_inbox);
	free(transport->probe_inbox);
	free(transport->sent);
	index_free(&transport->by_nonce);
}

static int open_icmp(int *fd, int family, int link, struct error *error)
{
	capabilities_raise_raw();
	*fd = icmp_open_querier(family, link, error);
	if (*fd >= 0)
		return 0;
	return errno == EPERM || errno == EACCES ? capabilities_fail_raw(error) : -1;
}

static int bind_source(int fd, const struct plan *plan, struct error *error)
{
	char text[ADDRESS_TEXT_SIZE];
	struct address own;

	/* Responders refuse other sources, and a neighbour may be known by a global address. */
	if (plan->kind == PLAN_LINK &&
	    (!route_find_source(&address_all_nodes, plan->links[0], &own) ||
	     icmp_bind(fd, &own, plan->links[0])))
		return fail_errno(error, "cannot send from the interface's IPv6 address");
	if (!plan->source.family || !icmp_bind(fd, &plan->source, plan->links[0]))
		return 0;
	if (errno == EADDRNOTAVAIL)
		return fail(error,
			    "cannot send from %s: --source takes a usable address of this %s",
			    address_format(&plan->source, text),
			    IN6_IS_ADDR_LINKLOCAL(&plan->source.in6) ? "interface" : "host");
	return fail_errno(error, "cannot send from %s", address_format(&plan->source, text));
}

int transport_open_ni(struct transport *transport, struct error *error)
{
	const struct plan *plan = transport->plan;
	int family = plan->destination.family;

	if (open_icmp(&transport->ni, family, plan->link_count == 1 ? plan->links[0] : 0, error))
		return -1;
	/* This host may own a name that is sought, but it is not its own neighbour. */
	if (family == AF_INET6 && socket_set_int(transport->ni, IPPROTO_IPV6, IPV6_MULTICAST_LOOP,
						 plan->kind != PLAN_LINK))
		return fail_errno(error, "cannot set up the ICMP socket");
	return bind_source(transport->ni, plan, error);
}

void transport_close_ni(struct transport *transport)
{
	close_if_open(transport->ni);
	transport->ni = -1;
}

int transport_open_probes(struct transport *transport, const struct link *link, int only_link,
			  struct error *error)
{
	if (transport->icmp6 < 0 && inventory_has_family(transport->inventory, link, AF_INET6) &&
	    open_icmp(&transport->icmp6, AF_INET6, only_link, error))
		return -1;
	if (transport->icmp4 >= 0 || !inventory_has_family(transport->inventory, link, AF_INET))
		return 0;
	if (open_icmp(&transport->icmp4, AF_INET, only_link, error))
		return -1;
	transport->arp = arp_open(only_link, error);
	return transport->arp < 0 ? -1 : 0;
}

static int send_request(struct transport *transport, int fd, const struct address *source,
			struct request request)
{
	size_t nonce_size =
		request.to.address.family == AF_INET ? DOMAIN_NONCE_SIZE : sizeof(request.nonce);
	const struct plan *plan = transport->plan;
	uint8_t message[REQUEST_SIZE_MAX];
	struct icmp_packet packet = {*source, request.to.address, .message = message};
	int failure;

	if (transport->sent_count == REQUESTS_MAX)
		return ENOBUFS;
	if (getrandom(&request.nonce, nonce_size, 0) < 0)
		return errno;
	index_add(&transport->by_nonce, &request.nonce, sizeof(request.nonce),
		  transport->sent_count);
	transport->sent = grow(transport->sent, transport->sent_count, sizeof(*transport->sent));
	transport->sent[transport->sent_count++] = (struct sent_request){request, clock_ns()};
	packet.size = request_write(&request, &plan->subject, plan->flags, message);
	icmp_send(fd, request.to.link, &packet, 1, &failure);
	if (fd == transport->ni) {
		transport->ni_sends++;
		transport->ni_unbuffered += failure == ENOBUFS;
	}
	return failure == EAGAIN || failure == ENOBUFS ? 0 : failure;
}

int transport_ask(struct transport *transport, const struct address *source,
		  const struct endpoint *to, enum question question)
{
	return send_request(transport, transport->ni, source,
			    (struct request){.to = *to, .question = question});
}

int transport_ping(struct transport *transport, const struct address *source,
		   const struct endpoint *to)
{
	return send_request(transport,
			    to->address.family == AF_INET ? transport->icmp4 : transport->icmp6,
			    source, (struct request){.to = *to, .question = QUESTION_ECHO});
}

int transport_solicit(const struct transport *transport, const struct link *link,
		      const struct address *source, const struct address *target)
{
	if (target->family == AF_INET)
		return arp_solicit(transport->arp, link, source, target);
	return transport->icmp6 < 0 ? 0 : ndp_solicit(transport->icmp6, link, target);
}

static const struct sent_request *find_request(const struct transport *transport,
					       const struct nonce *nonce)
{
	struct index_search search = index_search(&transport->by_nonce, nonce, sizeof(*nonce));
	size_t i;

	while (index_next(&search, &i))
		if (!memcmp(&transport->sent[i].request.nonce, nonce, sizeof(*nonce)))
			return &transport->sent[i];
	return NULL;
}

static void hand_over(const struct receiver *receiver, const struct icmp_packet *packet)
{
	const struct sent_request *sent;
	struct response response;
	struct claim claim;

	if (receiver->on_claim && ndp_read(&claim, packet))
		receiver->on_claim(&claim, receiver->context);
	if (!response_read(&response, packet->source.family, packet->message, packet->size))
		return;
	sent = find_request(receiver->transport, &response.nonce);
	if (sent && (!receiver->on_claim || sent->request.question == QUESTION_ECHO))
		receiver->on_response(sent, &response, &packet->source, receiver->context);
}

static void receive(const struct receiver *receiver, int fd, int family, struct icmp_inbox *inbox)
{
	size_t count = ICMP_BATCH;

	for (int batch = 0; fd >= 0 && batch < RECEIVE_BATCHES && count == ICMP_BATCH; batch++) {
		count = icmp_receive(fd, family, inbox);
		for (size_t i = 0; i < count; i++)
			hand_over(receiver, &inbox->packets[i]);
	}
}

void transport_receive_ni(const struct transport *transport, response_handler *on_response,
			  void *context)
{
	receive(&(struct receiver){transport, NULL, on_response, context}, transport->ni,
		transport->plan->destination.family, transport->ni_inbox);
}

void transport_receive_probes(const struct transport *transport, claim_handler *on_claim,
			      response_handler *on_echo, void *context)
{
	struct receiver receiver = {transport, on_claim, on_echo, context};

	receive(&receiver, transport->icmp6, AF_INET6, transport->probe_inbox);
	receive(&receiver, transport->icmp4, AF_INET, transport->probe_inbox);
	arp_receive(transport->arp, transport->inventory, on_claim, context);
}

int transport_check_sent(const struct transport *transport, struct error *error)
{
	if (!transport->ni_sends || transport->ni_unbuffered < transport->ni_sends)
		return 0;
	return fail(error, "the kernel had no buffer for any query; see the sysctl "
			   "net.core.optmem_max, and whether the neighbour table is full");
}

void transport_forget_requests(struct transport *transport)
{
	transport->sent_count = 0;
	index_free(&transport->by_nonce);
	index_init(&transport->by_nonce, REQUESTS_MAX);
}

void note_send_failure(struct notes *notes, const char *protocol, int failure)
{
	struct error note;

	if (!failure || failure == EAGAIN || failure == ENOBUFS || failure == ENETUNREACH ||
	    failure == EHOSTUNREACH)
		return;
	error_set(&note, failure, "could not ask by %s%s", protocol,
		  failure == EPERM ? " (see this host's firewall)" : "");
	notes_add(notes, note.text);
}
