// SPDX-License-Identifier: MIT
/* Why a query got less than it asked for, and what to try. */
#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "cli/query_shared.h"

/* Whether the kernel will have chosen a source that responders don't allow by default. */
static bool has_global_source(const struct plan *plan)
{
	const struct address *address = plan->source.family ? &plan->source : &plan->destination;

	return (plan->kind == PLAN_ADDRESS || plan->source.family) && address->family == AF_INET6 &&
	       !address_is_link_local(address) && !address_is_loopback(address);
}

static const char *reason_for_silence(const struct plan *plan)
{
	if (plan->kind == PLAN_NAME)
		return "no responder on the link has that name; 'nixdp scan IFACE' lists the link";
	if (plan->destination.family == AF_INET)
		return "it does not speak RFC 1788, as few do; nixdp does with --icmp4";
	if (has_global_source(plan))
		return "it runs no responder, or drops queries from a global source; "
		       "try its link-local address";
	if (plan->subject.form != SUBJECT_NONE)
		return "the subject is unknown there; a responder is silent about others' subjects";
	if (plan->kind == PLAN_GROUP)
		return "no responder has joined that group, or it ignores multicast; "
		       "'nixdp scan IFACE' asks each neighbour directly";
	return "it runs no responder, or a firewall drops ICMPv6 types 139 and 140";
}

static const char *hint_for(const struct plan *plan, enum question question,
			    const struct answer *answer)
{
	if (answer->status == ANSWER_REFUSED && has_global_source(plan))
		return "refused: responders refuse a global source by default; ask the node's "
		       "link-local address, or add your prefix to its --allow";
	if (answer->status == ANSWER_REFUSED)
		return "refused: the node's policy excludes this source or this type "
		       "(for nixdp, see --allow, --deny and --qtypes)";
	if (answer->status == ANSWER_UNKNOWN_QTYPE && question == QUESTION_QTYPES)
		return "unknown Qtype: RFC 4620 dropped Supported Qtypes; only a responder that "
		       "follows draft 09 answers it";
	if (answer->status == ANSWER_UNKNOWN_QTYPE)
		return "unknown Qtype: the node does not implement that type; try --type name";
	if (answer->status == ANSWER_MALFORMED)
		return "malformed reply: nothing in it can be trusted; tcpdump -X shows its bytes";
	if (answer->status == ANSWER_GIVEN && answer->truncated && question == QUESTION_IPV6)
		return "truncated: the list does not fit one reply; ask for one --scope at a time";
	return NULL;
}

/* The first node that earns a hint for this question decides it. */
static const char *first_hint(const struct peers *peers, const struct plan *plan,
			      enum question question)
{
	const char *hint = NULL;

	for (size_t i = 0; !hint && plan->questions & ASK(question) && i < peers->count; i++)
		hint = hint_for(plan, question, &peers->list[i].answers[question]);
	return hint;
}

void print_query_hints(const struct peers *peers, const struct plan *plan, const char *target)
{
	const char *previous = NULL;

	fflush(stdout);
	if (peers->count && peer_status(&peers->list[0], plan) == PEER_UNREACHABLE)
		log_error("%s is unreachable (%s): check the address, the interface, the routes "
			  "and any firewall",
			  target, strerror(peers->list[0].error));
	else if (!peers->count)
		log_error("no answer from %s: %s", target, reason_for_silence(plan));
	else if (peer_status(&peers->list[0], plan) == PEER_ECHO_ONLY)
		log_error("no answer from %s, though it answers ping: %s", target,
			  reason_for_silence(plan));
	else if (!peers->list[0].replied)
		log_error("no answer from %s, nor to ping: it is down, or %s", target,
			  reason_for_silence(plan));
	for (enum question question = 0; question <= QUESTION_IPV4; question++) {
		const char *hint = first_hint(peers, plan, question);

		if (hint && hint != previous)
			log_info("%s", previous = hint);
	}
}
