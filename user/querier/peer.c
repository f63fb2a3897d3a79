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
}

void peer_free(struct peer *peer)
{
	for (size_t i = 0; i < ARRAY_SIZE(peer->answers); i++)
		answer_free(&peer->answers[i]);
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
	/* An echo tells a node that ignores queries from one that is not there. */
	if (peer->sent && !peer->replied && !peer->echoed)
		questions |= ASK(QUESTION_ECHO);
	peer->retry_ns = now_ns + peer->retry_interval_ns;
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

static bool is_about_itself(const struct peer *peer, const struct subject *subject)
{
	return subject->form == SUBJECT_NONE ||
	       (subject->form == SUBJECT_ADDRESS &&
		address_equal(&subject->address, &peer->at.address));
}

/* FreeBSD finds no interface for a name, and lists no address unless it is asked about one. */
static bool needs_address_subject(const struct peer *peer, const struct subject *subject)
{
	const struct answer *ipv6 = &peer->answers[QUESTION_IPV6];

	return subject->form == SUBJECT_NAME && peer->settled & ASK(QUESTION_IPV6) &&
	       ipv6->status == ANSWER_GIVEN && !ipv6->address_count &&
	       answer_has_name(&peer->answers[QUESTION_OWN_NAME], &subject->name);
}

/* Adds the questions that the answers so far raise. */
static void follow_up(struct peer *peer, const struct plan *plan)
{
	peer->wanted |= plan->questions;
	if (!is_about_itself(peer, &plan->subject))
		peer->wanted |= ASK(QUESTION_NAME) | ASK(QUESTION_OWN_NAME);
	if (needs_address_subject(peer, &plan->subject))
		peer->wanted |= ASK(QUESTION_OWN_IPV6);
	for (size_t i = 0; i < ARRAY_SIZE(peer->answers); i++) {
		answer_disambiguate(&peer->answers[i], &peer->answers[QUESTION_NAME]);
		if (peer->answers[i].ambiguous)
			peer->wanted |= ASK(QUESTION_NAME);
	}
}

/*
 * The first sound reply to a unicast query settles its question. One that came by way of a group
 * stands only until then: it was delayed, and FreeBSD lists no addresses in it.
 */
static void record(struct peer *peer, const struct response *response,
		   const struct arrival *arrival)
{
	enum question question = arrival->question;
	struct answer *kept =
		&peer->answers[question == QUESTION_OWN_IPV6 ? QUESTION_IPV6 : question];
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

void peer_hear(struct peer *peer, const struct plan *plan, const struct response *response,
	       const struct arrival *arrival)
{
	uint64_t grace_end_ns = arrival->now_ns + plan->grace_ms * NS_PER_MS;

	if (response->kind == RESPONSE_UNREACHABLE) {
		peer->error = response->error;
		return;
	}
	if (response->kind == RESPONSE_ECHO) {
		peer->echoed = true;
		peer->deadline_ns = MIN(peer->deadline_ns, grace_end_ns);
		return;
	}
	if (!peer->replied) {
		peer->replied = true;
		peer->error = 0;
		peer->responder = arrival->source;
		peer->deadline_ns = grace_end_ns;
	}
	peer->replied_via_group |= arrival->via_group;
	peer->rtt_ns = MIN(peer->rtt_ns, arrival->now_ns - arrival->sent_ns);
	record(peer, response, arrival);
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

const struct name *peer_name(const struct peer *peer, enum question question)
{
	const struct answer *answer = &peer->answers[question];

	return answer->status == ANSWER_GIVEN && answer->name_count ? &answer->names[0] : NULL;
}
