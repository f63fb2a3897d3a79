// SPDX-License-Identifier: MIT
#include "querier/node.h"

#include <sys/param.h>

#include "base/clock.h"
#include "base/memory.h"

void node_init(struct node *node, const struct plan *plan, const struct endpoint *at)
{
	*node = (struct node){
		.at = *at,
		.responder = at->address,
		.rtt_ns = NEVER_NS,
		/* A member of a name's group need not have the name, and NOOP would not tell. */
		.wanted = plan->kind == PLAN_NAME ? ASK(QUESTION_NAME) : plan->questions,
	};
}

void node_free(struct node *node)
{
	for (size_t i = 0; i < ARRAY_SIZE(node->answers); i++)
		answer_free(&node->answers[i]);
}

static unsigned int open_questions(const struct node *node)
{
	return node->error ? 0 : node->wanted & ~node->settled;
}

static bool has_new_questions(const struct node *node)
{
	return open_questions(node) & ~node->sent && (node->replied || !node->sent);
}

/*
 * Most nodes on a link never reply, so a scan spends one query a round on each: another Qtype
 * every time, in case the node drops some.
 */
static unsigned int sparingly(const struct node *node, unsigned int questions)
{
	if (questions & ~node->sent)
		questions &= ~node->sent;
	return ASK(__builtin_ctz(questions));
}

unsigned int node_take_questions(struct node *node, const struct plan *plan, uint64_t now_ns)
{
	unsigned int questions = open_questions(node);

	if (node_next_ns(node, now_ns) > now_ns)
		return 0;
	if (has_new_questions(node)) {
		uint64_t wait_ms = node->replied ? plan->grace_ms : plan->patience_ms;

		questions &= ~node->sent;
		node->deadline_ns = now_ns + wait_ms * NS_PER_MS;
		node->retry_interval_ns = plan->retry_ms * NS_PER_MS;
	} else {
		node->retry_interval_ns *= 2;
	}
	if (plan->kind == PLAN_LINK && !node->replied)
		questions = sparingly(node, questions);
	/* An echo tells a node that ignores queries from one that is not there. */
	if (node->sent && !node->replied && !node->echoed)
		questions |= ASK(QUESTION_ECHO);
	node->retry_ns = now_ns + node->retry_interval_ns;
	node->sent |= questions;
	return questions;
}

uint64_t node_next_ns(const struct node *node, uint64_t now_ns)
{
	if (has_new_questions(node))
		return now_ns;
	if (!open_questions(node) || now_ns >= node->deadline_ns)
		return NEVER_NS;
	return MIN(node->retry_ns, node->deadline_ns);
}

static bool is_about_itself(const struct node *node, const struct subject *subject)
{
	return subject->kind == SUBJECT_DESTINATION ||
	       (subject->kind == SUBJECT_ADDRESS &&
		address_equal(&subject->address, &node->at.address));
}

/* FreeBSD finds no interface for a name, and lists no address unless it is asked about one. */
static bool needs_address_subject(const struct node *node, const struct subject *subject)
{
	const struct answer *ipv6 = &node->answers[QUESTION_IPV6];

	return subject->kind == SUBJECT_NAME && node->settled & ASK(QUESTION_IPV6) &&
	       ipv6->status == ANSWER_GIVEN && !ipv6->address_count &&
	       answer_has_name(&node->answers[QUESTION_OWN_NAME], &subject->name);
}

/* Adds the questions that the answers so far raise. */
static void follow_up(struct node *node, const struct plan *plan)
{
	node->wanted |= plan->questions;
	if (!is_about_itself(node, &plan->subject))
		node->wanted |= ASK(QUESTION_NAME) | ASK(QUESTION_OWN_NAME);
	if (needs_address_subject(node, &plan->subject))
		node->wanted |= ASK(QUESTION_OWN_IPV6);
	for (size_t i = 0; i < ARRAY_SIZE(node->answers); i++) {
		answer_disambiguate(&node->answers[i], &node->answers[QUESTION_NAME]);
		if (node->answers[i].ambiguous)
			node->wanted |= ASK(QUESTION_NAME);
	}
}

/*
 * The first sound reply to a unicast query settles its question. One that came by way of a group
 * stands only until then: it was delayed, and FreeBSD lists no addresses in it.
 */
static void record(struct node *node, const struct reply *reply, const struct arrival *arrival)
{
	enum question question = arrival->question;
	struct answer *kept =
		&node->answers[question == QUESTION_OWN_IPV6 ? QUESTION_IPV6 : question];
	struct answer answer;

	if (node->settled & ASK(question) || (arrival->via_group && kept->status != ANSWER_NONE))
		return;
	answer_read(&answer, question_qtype(question), reply);
	if (!arrival->via_group && answer.status != ANSWER_MALFORMED)
		node->settled |= ASK(question);
	if (kept->status == ANSWER_GIVEN && answer.status != ANSWER_GIVEN) {
		answer_free(&answer);
		return;
	}
	answer_free(kept);
	*kept = answer;
}

void node_hear(struct node *node, const struct plan *plan, const struct reply *reply,
	       const struct arrival *arrival)
{
	uint64_t grace_end_ns = arrival->now_ns + plan->grace_ms * NS_PER_MS;

	if (reply->kind == REPLY_UNREACHABLE) {
		node->error = reply->error;
		return;
	}
	if (reply->kind == REPLY_ECHO) {
		node->echoed = true;
		node->deadline_ns = MIN(node->deadline_ns, grace_end_ns);
		return;
	}
	if (!node->replied) {
		node->replied = true;
		node->error = 0;
		node->responder = arrival->source;
		node->deadline_ns = grace_end_ns;
	}
	node->replied_via_group |= arrival->via_group;
	node->rtt_ns = MIN(node->rtt_ns, arrival->now_ns - arrival->sent_ns);
	record(node, reply, arrival);
	follow_up(node, plan);
}

size_t node_size(const struct node *node)
{
	size_t size = 0;

	for (size_t i = 0; i < ARRAY_SIZE(node->answers); i++)
		size += answer_size(&node->answers[i]);
	return size;
}

static bool any_answer_is(const struct node *node, unsigned int questions,
			  enum answer_status status)
{
	for (size_t i = 0; i < NI_QTYPE_COUNT; i++)
		if (questions & ASK(i) && node->answers[i].status == status)
			return true;
	return false;
}

enum node_status node_status(const struct node *node, const struct plan *plan)
{
	if (any_answer_is(node, plan->questions, ANSWER_GIVEN))
		return NODE_ANSWERED;
	if (any_answer_is(node, plan->questions, ANSWER_REFUSED))
		return NODE_REFUSED;
	if (node->replied)
		return NODE_UNHELPFUL;
	if (node->echoed)
		return NODE_ECHO_ONLY;
	return node->error ? NODE_UNREACHABLE : NODE_SILENT;
}

bool node_is_proxy(const struct node *node, const struct plan *plan)
{
	const struct answer *own = &node->answers[QUESTION_OWN_NAME];
	const struct name *name = node_name(node, QUESTION_NAME);

	return !is_about_itself(node, &plan->subject) && name && own->status == ANSWER_GIVEN &&
	       !answer_has_name(own, name);
}

const struct name *node_name(const struct node *node, enum question question)
{
	const struct answer *answer = &node->answers[question];

	return answer->status == ANSWER_GIVEN && answer->name_count ? &answer->names[0] : NULL;
}
