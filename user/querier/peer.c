// SPDX-License-Identifier: MIT
#include "querier/peer.h"

#include <sys/param.h>

#include "base/clock.h"
#include "base/memory.h"

void peer_init(struct peer *peer, const struct plan *plan, const struct endpoint *at)
{
	*peer = (struct peer){
		.at = *at,
		.responder = at->address,
		.rtt_ns = NEVER_NS,
		/* A member of a name's group need not have the name, and NOOP would not tell. */
		.wanted = plan->kind == PLAN_NAME ? ASK(QUESTION_NAME) : plan->questions,
	};
	/* Other responders miss their name in other capitals, so it is compared here as well. */
	if (plan->subject.form == SUBJECT_NAME)
		peer->wanted |= ASK(QUESTION_OWN_NAME);
}

void peer_free(struct peer *peer)
{
	for (size_t i = 0; i < ARRAY_SIZE(peer->answers); i++)
		answer_free(&peer->answers[i]);
}

void peer_set_mac(struct peer *peer, const uint8_t mac[ETH_ALEN])
{
	memcpy(peer->mac, mac, sizeof(peer->mac));
	peer->has_mac = true;
}

static unsigned int open_questions(const struct peer *peer)
{
	return peer->error ? 0 : peer->wanted & ~peer->settled;
}

static bool has_new_questions(const struct peer *peer)
{
	return open_questions(peer) & ~peer->sent && (peer->replied || !peer->sent);
}

/*
 * Most nodes on a link never reply, so a scan spends one query a round on each: another Qtype
 * every time, in case the node drops some.
 */
static unsigned int sparingly(const struct peer *peer, unsigned int questions)
{
	if (questions & ~peer->sent)
		questions &= ~peer->sent;
	return ASK(__builtin_ctz(questions));
}

static bool is_about_itself(const struct peer *peer, const struct subject *subject)
{
	return subject->form == SUBJECT_NONE ||
	       (subject->form == SUBJECT_ADDRESS &&
		address_equal(&subject->address, &peer->at.address));
}

/* What tells why a node is silent: it may be absent, run no responder, or answer only names. */
static unsigned int probes(const struct peer *peer, const struct plan *plan)
{
	unsigned int questions = peer->echoed ? 0 : ASK(QUESTION_ECHO);

	if (plan->kind != PLAN_ADDRESS || peer->retry_ns < peer->deadline_ns)
		return questions;
	if (!is_about_itself(peer, &plan->subject))
		questions |= ASK(QUESTION_OWN_NAME);
	return (questions | ASK(QUESTION_NAME)) & ~peer->settled;
}

unsigned int peer_take_questions(struct peer *peer, const struct plan *plan, uint64_t now_ns)
{
	unsigned int questions = open_questions(peer);

	if (peer_next_ns(peer, now_ns) > now_ns)
		return 0;
	if (has_new_questions(peer)) {
		uint64_t wait_ms = peer->replied ? plan->grace_ms : plan->patience_ms;

		questions &= ~peer->sent;
		peer->deadline_ns = now_ns + wait_ms * NS_PER_MS;
		peer->retry_interval_ns = plan->retry_ms * NS_PER_MS;
	} else {
		peer->retry_interval_ns *= 2;
	}
	if (plan->kind == PLAN_LINK && !peer->replied)
		questions = sparingly(peer, questions);
	peer->retry_ns = now_ns + peer->retry_interval_ns;
	if (!peer->sent)
		peer->first_sent_ns = now_ns;
	else if (!peer->replied)
		questions |= probes(peer, plan);
	peer->sent |= questions;
	return questions;
}

uint64_t peer_next_ns(const struct peer *peer, uint64_t now_ns)
{
	if (has_new_questions(peer))
		return now_ns;
	if (!open_questions(peer) || now_ns >= peer->deadline_ns)
		return NEVER_NS;
	return MIN(peer->retry_ns, peer->deadline_ns);
}

static bool gave_subject_as_own(const struct peer *peer, const struct subject *subject)
{
	return subject->form == SUBJECT_NAME &&
	       answer_has_name(&peer->answers[QUESTION_OWN_NAME], &subject->name);
}

static bool is_empty_list(const struct answer *answer)
{
	return answer->status == ANSWER_GIVEN && !answer->address_count;
}

/*
 * By name, FreeBSD lists no IPv6 address and seems to refuse IPv4 ones, and others may not know the
 * name as it is written. Unless that has brought a list, the owner is asked about its own address.
 */
static void ask_by_address(struct peer *peer, enum question by_name, enum question by_address)
{
	struct answer *answer = &peer->answers[by_name];

	if (!(peer->wanted & ASK(by_name)) || peer->wanted & ASK(by_address) ||
	    (answer->status == ANSWER_GIVEN && answer->address_count))
		return;
	if (answer->status == ANSWER_REFUSED)
		answer_free(answer);
	peer->settled |= ASK(by_name);
	peer->wanted |= ASK(by_address);
}

/* NetBSD leaves out even the address that it is asked about, unless the A flag is set. */
static bool needs_all_flag(const struct peer *peer, const struct plan *plan)
{
	enum question own =
		is_about_itself(peer, &plan->subject) ? QUESTION_IPV6 : QUESTION_OWN_IPV6;

	return peer->settled & ASK(own) && is_empty_list(&peer->answers[QUESTION_IPV6]) &&
	       plan->flags & address_scope_flag(&peer->at.address) && !(plan->flags & NI_FLAG_ALL);
}

/* Adds the questions that the answers so far raise. */
static void follow_up(struct peer *peer, const struct plan *plan)
{
	peer->wanted |= plan->questions;
	if (!is_about_itself(peer, &plan->subject))
		peer->wanted |= ASK(QUESTION_NAME) | ASK(QUESTION_OWN_NAME);
	for (size_t i = 0; i < ARRAY_SIZE(peer->answers); i++) {
		answer_disambiguate(&peer->answers[i], &peer->answers[QUESTION_NAME]);
		if (peer->answers[i].ambiguous)
			peer->wanted |= ASK(QUESTION_NAME);
	}
	if (peer_owns_name(peer, plan)) {
		ask_by_address(peer, QUESTION_IPV6, QUESTION_OWN_IPV6);
		ask_by_address(peer, QUESTION_IPV4, QUESTION_OWN_IPV4);
	}
	if (needs_all_flag(peer, plan))
		peer->wanted |= ASK(QUESTION_ALL_IPV6);
}

/*
 * The first sound reply to a unicast query settles its question. One that came by way of a group
 * stands only until then: it was delayed, and FreeBSD lists no addresses in it.
 */
static void record(struct peer *peer, enum question question, const struct response *response,
		   const struct arrival *arrival)
{
	struct answer *kept = &peer->answers[question > QUESTION_OWN_NAME
						     ? (enum question)question_qtype(question)
						     : question];
	struct answer answer;

	if (peer->settled & ASK(question) || (arrival->via_group && kept->status != ANSWER_NONE))
		return;
	answer_read(&answer, question_qtype(question), response);
	if (!arrival->via_group && answer.status != ANSWER_MALFORMED)
		peer->settled |= ASK(question);
	if (kept->status == ANSWER_GIVEN && answer.status != ANSWER_GIVEN) {
		answer_free(&answer);
		return;
	}
	answer_free(kept);
	*kept = answer;
}

/*
 * Whether a reply shows that the node answers for the subject. Any neighbour gives its own name,
 * and one that is not in a name's group may refuse or answer whatever it is asked.
 */
static bool is_for_subject(const struct peer *peer, const struct plan *plan, enum question question)
{
	if (question == QUESTION_OWN_NAME)
		return gave_subject_as_own(peer, &plan->subject);
	return plan->kind != PLAN_NAME || peer->in_group ||
	       answer_has_name(&peer->answers[QUESTION_NAME], &plan->subject.name);
}

void peer_hear(struct peer *peer, const struct plan *plan, const struct response *response,
	       const struct arrival *arrival)
{
	uint64_t grace_end_ns = arrival->now_ns + plan->grace_ms * NS_PER_MS;

	if (response->kind == RESPONSE_UNREACHABLE) {
		peer->error = response->error;
		return;
	}
	peer->in_group |= arrival->via_group;
	if (response->kind == RESPONSE_ECHO) {
		peer->echoed = true;
		peer->echoed_via_group |= arrival->via_group;
		peer->deadline_ns = MIN(peer->deadline_ns, grace_end_ns);
		return;
	}
	record(peer, arrival->question, response, arrival);
	if (arrival->question == QUESTION_OWN_NAME && gave_subject_as_own(peer, &plan->subject))
		record(peer, QUESTION_NAME, response, arrival);
	if (!peer->replied) {
		if (!is_for_subject(peer, plan, arrival->question))
			return;
		peer->replied = true;
		peer->error = 0;
		peer->responder = arrival->source;
		peer->deadline_ns = grace_end_ns;
	}
	peer->replied_via_group |= arrival->via_group;
	peer->rtt_ns = MIN(peer->rtt_ns, arrival->now_ns - arrival->sent_ns);
	follow_up(peer, plan);
}

size_t peer_size(const struct peer *peer)
{
	size_t size = 0;

	for (size_t i = 0; i < ARRAY_SIZE(peer->answers); i++)
		size += answer_size(&peer->answers[i]);
	return size;
}

static bool any_answer_is(const struct peer *peer, unsigned int questions,
			  enum answer_status status)
{
	for (size_t i = 0; i < NI_QTYPE_COUNT; i++)
		if (questions & ASK(i) && peer->answers[i].status == status)
			return true;
	return false;
}

enum peer_status peer_status(const struct peer *peer, const struct plan *plan)
{
	if (any_answer_is(peer, plan->questions, ANSWER_GIVEN))
		return PEER_ANSWERED;
	if (any_answer_is(peer, plan->questions, ANSWER_REFUSED))
		return PEER_REFUSED;
	if (peer->replied)
		return PEER_UNHELPFUL;
	if (peer->echoed)
		return PEER_ECHO_ONLY;
	return peer->error ? PEER_UNREACHABLE : PEER_SILENT;
}

bool peer_is_proxy(const struct peer *peer, const struct plan *plan)
{
	const struct answer *own = &peer->answers[QUESTION_OWN_NAME];
	const struct name *name = peer_name(peer, QUESTION_NAME);

	return !is_about_itself(peer, &plan->subject) && name && own->status == ANSWER_GIVEN &&
	       !answer_has_name(own, name);
}

bool peer_owns_name(const struct peer *peer, const struct plan *plan)
{
	return plan->subject.form == SUBJECT_NAME && peer_name(peer, QUESTION_NAME) &&
	       peer_name(peer, QUESTION_OWN_NAME) && !peer_is_proxy(peer, plan);
}

bool peer_listed_all_instead(const struct peer *peer)
{
	return peer->settled & ASK(QUESTION_ALL_IPV6) && peer->answers[QUESTION_IPV6].address_count;
}

const struct name *peer_name(const struct peer *peer, enum question question)
{
	const struct answer *answer = &peer->answers[question];

	return answer->status == ANSWER_GIVEN && answer->name_count ? &answer->names[0] : NULL;
}
