/* SPDX-License-Identifier: MIT */
/*
 * The one list of what a query can ask and of how it can end. The names are an interface: they
 * appear in `nixdp stats`, in metric labels and in bpftool dumps. An outcome may be added at the
 * end of its list. It takes a spare counter, so no map or file changes. Any other change needs a
 * new format.
 */
#pragma once

#include <linux/types.h>

#include "ni_wire.h"

/* In the order of their numbers. */
#define NI_QTYPES(X) X(NOOP, noop) X(QTYPES, qtypes) X(NAME, name) X(IPV6, ipv6) X(IPV4, ipv4)
#define NI_KINDS(X) NI_QTYPES(X) X(DOMAIN, domain) X(OTHER, other)

#define NI_OUTCOMES(X)                                                                        \
	X(ANSWERED, answered, "a reply was sent")                                             \
	X(REFUSED, refused, "policy does not allow the source or the Qtype; Code 1 was sent") \
	X(UNKNOWN_QTYPE, unknown_qtype, "the Qtype is not known; Code 2 was sent")            \
	X(DENIED, denied, "policy does not allow the source or the Qtype; nothing was sent")  \
	X(MALFORMED, malformed, "bad length, checksum, source or subject")                    \
	X(BAD_DESTINATION, bad_destination, "not sent to an address or group that is served") \
	X(FOREIGN_SUBJECT, foreign_subject, "the subject is not this node")                   \
	X(PRIVATE_ADDRESS, private_address, "a reply would give away a temporary address")    \
	X(LIMITED_SOURCE, limited_source, "over the limit for one source")                    \
	X(LIMITED_INTERFACE, limited_interface, "over the limit for the interface")           \
	X(LIMITED_ERROR, limited_error, "over the limit for error replies")                   \
	X(QUEUE_FULL, queue_full, "no room in the queue of delayed replies")                  \
	X(SEND_FAILED, send_failed, "the reply could not be sent")                            \
	X(SHED, shed, "dropped in XDP to keep a flood off the control plane")                 \
	X(PASSED, passed, "left to the control plane")                                        \
	X(LAPSED, lapsed, "the control plane was not running, or had lost track of the host") \
	X(SOCKET_DROPPED, socket_dropped, "dropped by the kernel at the control plane's socket")

#define NI_KIND_CONSTANT(constant, field) NI_KIND_##constant,
#define NI_KIND_FIELD(constant, field) struct ni_tally field;
#define NI_OUTCOME_CONSTANT(constant, field, meaning) NI_##constant,
#define NI_OUTCOME_FIELD(constant, field, meaning) __u64 field;

/* clang-format off */
enum ni_kind { NI_KINDS(NI_KIND_CONSTANT) NI_KIND_COUNT };
enum ni_outcome { NI_OUTCOMES(NI_OUTCOME_CONSTANT) NI_OUTCOME_COUNT };

enum { NI_OUTCOME_ROOM = 24 };

/* Named fields for bpftool. Code reaches them through ni_counter(). */
struct ni_tally { NI_OUTCOMES(NI_OUTCOME_FIELD) __u64 spare[NI_OUTCOME_ROOM - NI_OUTCOME_COUNT]; };
struct ni_counters { NI_KINDS(NI_KIND_FIELD) };
/* clang-format on */

_Static_assert((NI_KIND_COUNT * NI_OUTCOME_ROOM) >> __CHAR_BIT__ == 0,
	       "an answer holds its counter's index in a byte");

static inline __u64 ni_counter_index(enum ni_kind kind, enum ni_outcome outcome)
{
	return (__u64)kind * NI_OUTCOME_ROOM + outcome;
}

static inline __u64 *ni_counter(struct ni_counters *counters, enum ni_kind kind,
				enum ni_outcome outcome)
{
	return (__u64 *)counters + ni_counter_index(kind, outcome);
}

static inline enum ni_kind ni_kind_of(__u16 qtype)
{
	return qtype < NI_QTYPE_COUNT ? (enum ni_kind)qtype : NI_KIND_OTHER;
}

/* Whether a query that ends this way gets a reply. */
static inline int ni_is_reply(enum ni_outcome outcome)
{
	return outcome <= NI_UNKNOWN_QTYPE;
}

/* The first three outcomes stand in the order of their Codes. */
static inline enum ni_reply_code ni_reply_code(enum ni_outcome outcome)
{
	return (enum ni_reply_code)outcome;
}
