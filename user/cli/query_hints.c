// SPDX-License-Identifier: MIT
/* Why answers to `query` are missing. */
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "cli/query.h"
#include "cli/query_shared.h"
#include "cli/waiting.h"
#include "querier/sources.h"

/* Whether the kernel will have chosen a source that responders don't allow by default. */
static bool has_global_source(const struct plan *plan)
{
	const struct address *address = plan->source.family ? &plan->source : &plan->destination;

	return (plan->kind == PLAN_ADDRESS || plan->source.family) && address->family == AF_INET6 &&
	       !address_is_link_local(address) && !address_is_loopback(address);
}

static void explain_empty_search(const struct peers *peers, const struct plan *plan,
				 const char *target)
{
	struct string text = {"no member of the group replied"};

	if (plan->kind == PLAN_NAME) {
		string_set(&text, "found no node that has that name");
		describe_search(&text, peers, plan);
		string_append(&text, "; ", "'nixdp resolve' also asks by %s",
			      name_sources_text(" and ").text);
	} else if (peers->others.in_group) {
		string_set(&text, "%zu of its members replied, but none about the subject",
			   peers->others.in_group);
	} else if (!append_link_cause(&text, plan)) {
		append_firewall_cause(&text);
		string_append(&text, "; ", "'nixdp scan' asks each neighbour directly");
	}
	log_error("no answer from %s: %s", target, text.text);
}

static const char *guess_at_silence(const struct plan *plan)
{
	if (plan->destination.family == AF_INET)
		return "it may not speak RFC 1788, as few do; nixdp does with --icmp4";
	if (has_global_source(plan))
		return "it may run no responder, or drop queries from a global source; "
		       "try its link-local address";
	return "it may run no responder, or a firewall there or on this host may drop ICMPv6 types "
	       "139 and 140";
}

static void explain_silence(const struct peer *peer, const struct plan *plan, const char *target)
{
	const struct answer *own = &peer->answers[QUESTION_OWN_NAME];
	struct string cause = {""};

	if (append_link_cause(&cause, plan))
		log_error("%s is unreachable: %s", target, cause.text);
	else if (peer->error == ENOBUFS && !peer->sent)
		log_error("%s was not asked", target);
	else if (own->status != ANSWER_NONE)
		log_error("no answer from %s, though it replies about itself: perhaps the subject "
			  "is unknown there, or %s",
			  target, FIREWALL_HINT_UNICAST);
	else if (peer_status(peer, plan) == PEER_UNREACHABLE)
		log_error("%s is unreachable (%s): check the address, the interface, the routes "
			  "and any firewall, this host's too",
			  target, strerror(peer->error));
	else if (peer->echoed)
		log_error("no answer from %s, though it answers ping: %s", target,
			  guess_at_silence(plan));
	else if (peer->sent & ASK(QUESTION_ECHO))
		log_error("no answer from %s, nor to ping: it may be down; otherwise %s", target,
			  guess_at_silence(plan));
	else
		log_error("no answer from %s in that time, which was too short to try ping",
			  target);
}

static const char *hint_for_list(const struct peer *peer, const struct plan *plan)
{
	const struct answer *answer = &peer->answers[QUESTION_IPV6];

	if (peer_listed_all_instead(peer))
		return "ipv6: the node listed nothing for this interface, so it was asked for the "
		       "addresses of all its interfaces";
	if (answer->truncated && __builtin_popcount(plan->flags & ~NI_FLAG_ALL) > 1)
		return "truncated: the list does not fit one reply; ask for one --scope at a time";
	if (!answer->address_count && !(plan->flags & NI_FLAG_ALL) &&
	    !(peer->sent & ASK(QUESTION_ALL_IPV6)) && !peer_is_proxy(peer, plan))
		return "ipv6: the list is empty; NetBSD's always is without --all-interfaces";
	return NULL;
}

static const char *hint_for(const struct peer *peer, const struct plan *plan,
			    enum question question)
{
	switch (peer->answers[question].status) {
	case ANSWER_NONE:
		if (!peer->replied)
			return NULL;
		return "no answer: the node replied to another type, so it does run a responder; it "
		       "may ignore this one, as NetBSD does addresses, or " FIREWALL_HINT_UNICAST;
	case ANSWER_REFUSED:
		return has_global_source(plan)
			       ? "refused: this came from a global address, and responders refuse a "
				 "global source by default; ask the node's link-local address, or add "
				 "your prefix to its --allow"
			       : "refused: the node's policy excludes this source or this type "
				 "(for nixdp, see --allow, --deny and --qtypes)";
	case ANSWER_UNKNOWN_QTYPE:
		return question == QUESTION_QTYPES
			       ? "unknown Qtype: RFC 4620 dropped Supported Qtypes; only a responder "
				 "that follows draft 09 answers it"
			       : "unknown Qtype: the node does not implement that type; try another "
				 "--type";
	case ANSWER_MALFORMED:
		return "malformed reply: nothing in it can be trusted; tcpdump -X shows its bytes";
	case ANSWER_GIVEN:
		return question == QUESTION_IPV6 ? hint_for_list(peer, plan) : NULL;
	default:
		return NULL;
	}
}

void explain_missing_answer(const struct target *target)
{
	const struct peers *peers = &target->querier.peers;

	if (!peers->count)
		explain_empty_search(peers, &target->plan, target->text);
	else if (!peers->list[0].replied)
		explain_silence(&peers->list[0], &target->plan, target->text);
}

void collect_hints(const struct target *target, struct notes *hints)
{
	const struct peers *peers = &target->querier.peers;

	for (enum question question = 0; question <= QUESTION_IPV4; question++) {
		const char *hint = NULL;

		for (size_t i = 0;
		     !hint && target->plan.questions & ASK(question) && i < peers->count; i++)
			hint = hint_for(&peers->list[i], &target->plan, question);
		if (hint)
			notes_add(hints, hint);
	}
}
