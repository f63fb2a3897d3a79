// SPDX-License-Identifier: MIT
#include "querier/peers.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/memory.h"

static void peer_init(struct peer *peer, const struct plan *plan, const struct endpoint *at)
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

static void peer_free(struct peer *peer)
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
 * Most nodes on a link never reply, so a scan or a long list spends one query a round on each:
 * another Qtype every time, in case the node drops some.
 */
static unsigned int one_of(const struct peer *peer, unsigned int questions)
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
static unsigned int diagnostic_questions(const struct peer *peer, const struct plan *plan)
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
		uint64_t wait_ms = peer->replied ? plan->grace_ms : plan->timeout_ms;

		questions &= ~peer->sent;
		peer->deadline_ns = now_ns + wait_ms * NS_PER_MS;
		peer->retry_interval_ns = plan->retry_ms * NS_PER_MS;
	} else {
		peer->retry_interval_ns *= 2;
	}
	if ((plan->kind == PLAN_LINK || plan->crowded) && !peer->replied)
		questions = one_of(peer, questions);
	peer->retry_ns = now_ns + peer->retry_interval_ns;
	if (!peer->sent)
		peer->first_sent_ns = now_ns;
	else if (!peer->replied)
		questions |= diagnostic_questions(peer, plan);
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

static bool gave_subject_as_own(const struct peer *peer, const struct plan *plan)
{
	const struct answer *own = &peer->answers[QUESTION_OWN_NAME];

	return plan->subject.form == SUBJECT_NAME && (answer_has_name(own, &plan->subject.name) ||
						      answer_has_name(own, &plan->name_as_typed));
}

static bool is_empty_list(const struct answer *answer)
{
	return answer->status == ANSWER_GIVEN && !answer->address_count;
}

/*
 * By name, FreeBSD lists no IPv6 address and seems to refuse IPv4 ones, and others may not know the
 * name as it is written. Unless that has brought a list, the node is asked about its own address.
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
static void keep_answer(struct peer *peer, enum question question, const struct response *response,
			const struct reply_arrival *arrival)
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
		return gave_subject_as_own(peer, plan);
	return plan->kind != PLAN_NAME || peer->in_group ||
	       answer_has_name(&peer->answers[QUESTION_NAME], &plan->subject.name);
}

static void note_response(struct peer *peer, const struct plan *plan,
			  const struct response *response, const struct reply_arrival *arrival)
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
	keep_answer(peer, arrival->question, response, arrival);
	if (arrival->question == QUESTION_OWN_NAME && gave_subject_as_own(peer, plan))
		keep_answer(peer, QUESTION_NAME, response, arrival);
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

static size_t peer_size(const struct peer *peer)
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

void peers_free(struct peers *peers)
{
	for (size_t i = 0; i < peers->count; i++)
		peer_free(&peers->list[i]);
	free(peers->list);
	index_free(&peers->by_endpoint);
}

struct peer *peers_find(const struct peers *peers, const struct endpoint *at)
{
	struct index_search search = index_search(&peers->by_endpoint, at, sizeof(*at));
	size_t i;

	while (index_next(&search, &i))
		if (endpoint_equal(&peers->list[i].at, at))
			return &peers->list[i];
	return NULL;
}

struct peer *peers_add(struct peers *peers, const struct plan *plan, const struct endpoint *at)
{
	struct peer *peer = peers_find(peers, at);

	if (peer)
		return peer;
	if (peers->count == PEERS_MAX) {
		peers->overflowed = true;
		return NULL;
	}
	index_add(&peers->by_endpoint, at, sizeof(*at), peers->count);
	peers->list = grow(peers->list, peers->count, sizeof(*peer));
	peer = &peers->list[peers->count++];
	peer_init(peer, plan, at);
	return peer;
}

size_t peers_count_replies(const struct peers *peers)
{
	size_t count = 0;

	for (size_t i = 0; i < peers->count; i++)
		count += peers->list[i].replied;
	return count;
}

void peers_note_neighbour(const struct claim *neighbour, void *peers)
{
	struct peer *peer = peers_find(peers, &neighbour->at);

	/* A node that was left to the routing table may be a neighbour too. */
	if (!peer && !address_is_link_local(&neighbour->at.address))
		peer = peers_find(peers, &(struct endpoint){neighbour->at.address, 0});
	if (peer && neighbour->mac)
		peer_set_mac(peer, neighbour->mac);
}

void peers_note_response(struct peers *peers, struct peer *peer, const struct plan *plan,
			 const struct response *response, const struct reply_arrival *arrival)
{
	if (peers->answer_bytes >= PEERS_ANSWER_BYTES_MAX) {
		peers->overflowed = true;
		return;
	}
	peers->answer_bytes -= peer_size(peer);
	note_response(peer, plan, response, arrival);
	peers->answer_bytes += peer_size(peer);
}

static int compare_endpoints(const struct peer *a, const struct peer *b)
{
	int order = address_compare(&a->at.address, &b->at.address);

	return order ? order : a->at.link - b->at.link;
}

/* Which of two addresses of one machine is the one to show. */
static bool is_preferred(const struct peer *a, const struct peer *b)
{
	if (a->replied != b->replied)
		return a->replied;
	if (address_is_link_local(&a->at.address) != address_is_link_local(&b->at.address))
		return address_is_link_local(&a->at.address);
	return compare_endpoints(a, b) < 0;
}

/* A node replies to a group from one of its addresses, and each node behind a MAC does so. */
static bool is_second_link_local(const struct peer *peer, const struct peer *other)
{
	const struct name *name = peer_name(peer, QUESTION_NAME);

	if (!other->in_group || peer->in_group || !address_is_link_local(&other->at.address) ||
	    peer->answers[QUESTION_IPV6].address_count)
		return false;
	return name ? answer_has_name(&other->answers[QUESTION_NAME], name)
		    : peer->echoed && !peer->replied && !other->replied;
}

/* Machines can share a MAC, so a link-local address is an alias only on further evidence. */
static bool is_alias_of(const struct peer *peer, const struct peer *other)
{
	const struct name *name = peer_name(peer, QUESTION_NAME);

	if (!mac_equal(other->mac, peer->mac) || other->at.link != peer->at.link)
		return false;
	if (answer_has_address(&other->answers[QUESTION_IPV6], &peer->at.address))
		return is_preferred(other, peer);
	if (address_is_link_local(&peer->at.address))
		return is_second_link_local(peer, other);
	return is_preferred(other, peer) &&
	       (!name || answer_has_name(&other->answers[QUESTION_NAME], name));
}

bool *peers_find_aliases(const struct peers *peers)
{
	bool *aliases = allocate(peers->count, sizeof(*aliases));
	struct index by_mac = {0};

	for (size_t i = 0; i < peers->count; i++)
		if (peers->list[i].has_mac)
			index_add(&by_mac, peers->list[i].mac, ETH_ALEN, i);
	for (size_t i = 0; i < peers->count; i++) {
		const struct peer *peer = &peers->list[i];
		struct index_search search = index_search(&by_mac, peer->mac, ETH_ALEN);
		size_t other;

		while (peer->has_mac && !aliases[i] && index_next(&search, &other))
			aliases[i] = is_alias_of(peer, &peers->list[other]);
	}
	index_free(&by_mac);
	return aliases;
}

/* Without case, and so that web2 comes before web10. */
static int compare_names(const struct name *a, const struct name *b)
{
	char a_text[NAME_TEXT_SIZE], b_text[NAME_TEXT_SIZE];
	struct name a_folded = name_folded(a), b_folded = name_folded(b);

	return strverscmp(name_format(&a_folded, NAME_AS_WORD, a_text),
			  name_format(&b_folded, NAME_AS_WORD, b_text));
}

int peers_order(const struct peer *a, const struct name *a_name, const struct peer *b,
		const struct name *b_name)
{
	int order = a_name && b_name ? compare_names(a_name, b_name) : !a_name - !b_name;

	return order ? order : compare_endpoints(a, b);
}

static int compare_peers(const void *a, const void *b)
{
	return peers_order(a, peer_name(a, QUESTION_NAME), b, peer_name(b, QUESTION_NAME));
}

static void count_other(struct peer_counts *others, const struct peer *peer)
{
	others->asked += peer->sent != 0;
	others->in_group += peer->in_group;
	others->named += peer_name(peer, QUESTION_OWN_NAME) != NULL;
	others->refused += peer->answers[QUESTION_OWN_NAME].status == ANSWER_REFUSED;
}

void peers_finish(struct peers *peers, const struct plan *plan)
{
	bool *aliases = peers_find_aliases(peers);
	size_t kept = 0;

	for (size_t i = 0; i < peers->count; i++) {
		struct peer *peer = &peers->list[i];

		if (!aliases[i] && (plan->kind == PLAN_ADDRESS || peer->replied)) {
			peers->list[kept++] = *peer;
			continue;
		}
		if (!aliases[i])
			count_other(&peers->others, peer);
		peer_free(peer);
	}
	free(aliases);
	peers->count = kept;
	index_free(&peers->by_endpoint);
	if (kept)
		qsort(peers->list, kept, sizeof(*peers->list), compare_peers);
}
