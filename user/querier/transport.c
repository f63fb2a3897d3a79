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
	REQUESTS_MAX = 128 * PEERS_MAX,
	RECEIVE_BATCHES = 4,
};

struct receiver {
	const struct transport *transport;
	claim_handler *on_claim; /* only for probes */
	response_handler *on_response;
	void *context;
};

void transport_init(struct transport *transport, const struct inventory *inventory)
{
	*transport = (struct transport){
		.inventory = inventory, .ni = -1, .icmp6 = -1, .icmp4 = -1, .arp = -1};
}

void transport_close(struct transport *transport)
{
	close_if_open(transport->ni);
	close_if_open(transport->icmp6);
	close_if_open(transport->icmp4);
	close_if_open(transport->arp);
	free(transport->sent);
	index_free(&transport->by_nonce);
	transport_init(transport, transport->inventory);
}

static int open_icmp(int *fd, int family, int link, struct error *error)
{
	capabilities_raise_raw();
	*fd = icmp_open_querier(family, link, error);
	if (*fd >= 0)
		return 0;
	return errno == EPERM || errno == EACCES ? capabilities_fail_raw(error) : -1;
}

int transport_bind_ni(const struct transport *transport, const struct plan *plan,
		      struct error *error)
{
	int fd = transport->ni;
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

int transport_open_ni(struct transport *transport, const struct plan *plan, struct error *error)
{
	int family = transport->family = plan->destination.family;

	if (open_icmp(&transport->ni, family, plan_only_link(plan), error))
		return -1;
	/* This host may own a name that is sought, but it is not its own neighbour. */
	if (family == AF_INET6 && socket_set_int(transport->ni, IPPROTO_IPV6, IPV6_MULTICAST_LOOP,
						 plan->kind != PLAN_LINK))
		return fail_errno(error, "cannot set up the ICMP socket");
	return 0;
}

int transport_open_probes(struct transport *transport, int family, int only_link,
			  struct error *error)
{
	int *fd = family == AF_INET ? &transport->icmp4 : &transport->icmp6;

	if (*fd < 0 && open_icmp(fd, family, only_link, error))
		return -1;
	if (family == AF_INET && transport->arp < 0)
		transport->arp = arp_open(only_link, error);
	return family == AF_INET && transport->arp < 0 ? -1 : 0;
}

/* An echo needs nothing of its plan. */
static int send_request(struct transport *transport, int fd, const struct plan *plan,
			const struct address *source, struct sent_request sent)
{
	struct request *request = &sent.request;
	size_t nonce_size =
		request->to.address.family == AF_INET ? DOMAIN_NONCE_SIZE : sizeof(request->nonce);
	uint8_t message[REQUEST_SIZE_MAX];
	struct icmp_packet packet = {*source, request->to.address, .message = message};
	int failure;

	if (transport->sent_count == REQUESTS_MAX)
		return ENOBUFS;
	if (getrandom(&request->nonce, nonce_size, 0) < 0)
		return errno;
	index_add(&transport->by_nonce, &request->nonce, sizeof(request->nonce),
		  transport->sent_count);
	transport->sent = grow(transport->sent, transport->sent_count, sizeof(sent));
	sent.sent_ns = clock_ns();
	transport->sent[transport->sent_count++] = sent;
	packet.size = request_write(request, &plan->subject, plan->flags, message);
	icmp_send(fd, request->to.link, &packet, 1, &failure);
	transport->packets_sent++;
	if (fd == transport->ni) {
		transport->ni_sends++;
		transport->ni_unbuffered += failure == ENOBUFS;
	}
	return failure == EAGAIN || failure == ENOBUFS ? 0 : failure;
}

int transport_ask(struct transport *transport, const struct plan *plan,
		  const struct address *source, const struct request *request, void *owner)
{
	return send_request(transport, transport->ni, plan, source,
			    (struct sent_request){*request, .owner = owner});
}

int transport_ping(struct transport *transport, const struct address *source,
		   const struct endpoint *to)
{
	return send_request(transport,
			    to->address.family == AF_INET ? transport->icmp4 : transport->icmp6,
			    &(struct plan){0}, source,
			    (struct sent_request){.request = {*to, .question = QUESTION_ECHO}});
}

int transport_solicit(struct transport *transport, const struct link *link,
		      const struct address *source, const struct address *target)
{
	transport->packets_sent++;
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

static void receive(const struct receiver *receiver, int fd, int family)
{
	static struct icmp_inbox *inbox;
	size_t count = ICMP_BATCH;

	if (!inbox)
		inbox = icmp_inbox_new(UINT16_MAX);
	for (int batch = 0; fd >= 0 && batch < RECEIVE_BATCHES && count == ICMP_BATCH; batch++) {
		count = icmp_receive(fd, family, inbox);
		for (size_t i = 0; receiver && i < count; i++)
			hand_over(receiver, &inbox->packets[i]);
	}
}

void transport_receive_ni(const struct transport *transport, response_handler *on_response,
			  void *context)
{
	receive(&(struct receiver){transport, NULL, on_response, context}, transport->ni,
		transport->family);
}

void transport_receive_probes(const struct transport *transport, claim_handler *on_claim,
			      response_handler *on_echo, void *context)
{
	struct receiver receiver = {transport, on_claim, on_echo, context};

	receive(&receiver, transport->icmp6, AF_INET6);
	receive(&receiver, transport->icmp4, AF_INET);
	arp_receive(transport->arp, transport->inventory, false, on_claim, context);
}

void transport_discard_probes(const struct transport *transport)
{
	receive(NULL, transport->icmp6, AF_INET6);
	receive(NULL, transport->icmp4, AF_INET);
}

void transport_watch_probes(const struct transport *transport, struct step_loop *loop)
{
	step_loop_watch(loop, transport->icmp6);
	step_loop_watch(loop, transport->icmp4);
	step_loop_watch(loop, transport->arp);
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
	transport->sent_count = transport->ni_sends = transport->ni_unbuffered = 0;
	index_free(&transport->by_nonce);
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
