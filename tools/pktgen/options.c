// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/param.h>

#include "base/memory.h"
#include "base/options.h"
#include "base/text.h"
#include "plan.h"
#include "wire/name.h"
#include "wire/outcomes.h"

enum {
	COUNT_DEFAULT = 100000,
	COUNT_MAX = 1000000000,
	RATE_MAX = 1000000000,
	THREADS_MAX = 256,
	SOURCES_MAX = 1 << 20,
};

const char plan_help[] =
	"Examples:\n"
	"  to='--interface eth1 --target fe80::1 --target-mac 02:00:00:00:00:01'\n"
	"  nixdp-pktgen $to --type name                       load one receive queue\n"
	"  nixdp-pktgen $to --type ipv6 --sources 4096        load them all\n"
	"  nixdp-pktgen $to --sources 4096 --pcap load.pcap   for another generator\n"
	"\n"
	"Usage: nixdp-pktgen --interface IFACE --target ADDRESS --target-mac MAC [options]\n"
	"\n"
	"Offers Node Information queries with the kernel's pktgen, and counts the replies.\n"
	"\n"
	"  --type TYPE       noop (default), name, ipv6, ipv4, or udp for bystander load\n"
	"  --subject X       an address or a name (default: the target)\n"
	"  --count N         frames in all (default 100000, at most 1000000000)\n"
	"  --rate N          frames per second (default: as fast as can be)\n"
	"  --threads N       send from the first N CPUs (default 1)\n"
	"  --source ADDRESS  default: the interface's, of the target's scope\n"
	"  --source-mac MAC  default: the interface's\n"
	"  --sources N       send from N addresses in random order, to reach all of the\n"
	"                    target's queues (default 1, at most 1048576)\n"
	"  --pcap FILE       write the frames to FILE instead of sending them; with\n"
	"                    --source and --source-mac, no interface is needed\n"
	"  --help            show this\n"
	"\n"
	"Several sources are made up, in the /96 of --source. The target must allow that\n"
	"prefix, unless it is link-local. They answer no neighbour discovery, so replies\n"
	"from the control plane are lost unless the target routes it via this machine.\n";

/* No character, since these have no short form. */
enum {
	FLAG_INTERFACE = UCHAR_MAX + 1,
	FLAG_TARGET,
	FLAG_TARGET_MAC,
	FLAG_SOURCE,
	FLAG_SOURCE_MAC,
	FLAG_SOURCES,
	FLAG_TYPE,
	FLAG_SUBJECT,
	FLAG_COUNT,
	FLAG_RATE,
	FLAG_THREADS,
	FLAG_PCAP,
};

static const struct option options[] = {
	{"interface", required_argument, NULL, FLAG_INTERFACE},
	{"target", required_argument, NULL, FLAG_TARGET},
	{"target-mac", required_argument, NULL, FLAG_TARGET_MAC},
	{"source", required_argument, NULL, FLAG_SOURCE},
	{"source-mac", required_argument, NULL, FLAG_SOURCE_MAC},
	{"sources", required_argument, NULL, FLAG_SOURCES},
	{"type", required_argument, NULL, FLAG_TYPE},
	{"subject", required_argument, NULL, FLAG_SUBJECT},
	{"count", required_argument, NULL, FLAG_COUNT},
	{"rate", required_argument, NULL, FLAG_RATE},
	{"threads", required_argument, NULL, FLAG_THREADS},
	{"pcap", required_argument, NULL, FLAG_PCAP},
	{"help", no_argument, NULL, 'h'},
	{0},
};

static int parse_address(struct endpoint *endpoint, const char *text, struct error *error)
{
	struct address *address = &endpoint->address;

	if (!address_parse(address, text) || address->family != AF_INET6 ||
	    address_is_multicast(address) || address_is_unspecified(address))
		return fail(error, "give a unicast IPv6 address, without a zone");
	return 0;
}

static int parse_mac(struct endpoint *endpoint, const char *text, struct error *error)
{
	uint8_t *mac = endpoint->mac.ether_addr_octet;

	endpoint->has_mac = mac_parse(mac, text) && !(mac[0] & 1);
	return endpoint->has_mac ? 0 : fail(error, "give a unicast MAC, like 52:54:00:12:34:56");
}

static int parse_type(struct plan *plan, const char *text, struct error *error)
{
	plan->is_udp = !strcmp(text, "udp");
	for (size_t qtype = 0; qtype < NI_QTYPE_COUNT; qtype++) {
		if (qtype != NI_QTYPE_SUPPORTED && !strcmp(text, kind_names[qtype])) {
			plan->qtype = qtype;
			return 0;
		}
	}
	return plan->is_udp ? 0 : fail(error, "give noop, name, ipv6, ipv4 or udp");
}

static void ask_about(struct plan *plan, const struct address *address)
{
	plan->subject_code = address->family == AF_INET6 ? NI_SUBJECT_IPV6 : NI_SUBJECT_IPV4;
	plan->subject_size = address_size(address);
	memcpy(plan->subject, address_bytes(address), plan->subject_size);
}

static int parse_subject(struct plan *plan, const char *text, struct error *error)
{
	struct address address;
	struct name name;

	_Static_assert(sizeof(plan->subject) >= NAME_SUBJECT_MAX, "any name must fit");
	if (address_parse(&address, text)) {
		ask_about(plan, &address);
		return 0;
	}
	if (name_parse(&name, text, error))
		return -1;
	plan->subject_code = NI_SUBJECT_NAME;
	plan->subject_size = name_write_subject(&name, plan->subject);
	return 0;
}

static int parse_positive(uint64_t *number, int max, const char *text, struct error *error)
{
	if (!text_to_number(text, max, number) || !*number)
		return fail(error, "give a number from 1 to %d", max);
	return 0;
}

static int parse_option(struct plan *plan, int option, const char *text, struct error *error)
{
	switch (option) {
	case FLAG_TARGET:
		return parse_address(&plan->target, text, error);
	case FLAG_TARGET_MAC:
		return parse_mac(&plan->target, text, error);
	case FLAG_SOURCE:
		return parse_address(&plan->source, text, error);
	case FLAG_SOURCE_MAC:
		return parse_mac(&plan->source, text, error);
	case FLAG_SOURCES:
		return parse_positive(&plan->sources, SOURCES_MAX, text, error);
	case FLAG_TYPE:
		return parse_type(plan, text, error);
	case FLAG_SUBJECT:
		return parse_subject(plan, text, error);
	case FLAG_COUNT:
		return parse_positive(&plan->count, COUNT_MAX, text, error);
	case FLAG_RATE:
		return parse_positive(&plan->rate, RATE_MAX, text, error);
	case FLAG_THREADS:
		return parse_positive(&plan->threads, THREADS_MAX, text, error);
	case FLAG_INTERFACE:
		plan->interface = text;
		return 0;
	case FLAG_PCAP:
		plan->pcap = text;
		return 0;
	default:
		plan->wants_help = true;
		return 0;
	}
}

static int complete(struct plan *plan, struct error *error)
{
	bool takes_subject = !plan->is_udp && plan->qtype != NI_QTYPE_NOOP;

	if (!plan->target.address.family && !plan->target.has_mac)
		return fail(error, "--target and --target-mac are required");
	if (!plan->target.address.family || !plan->target.has_mac)
		return fail(error, "--target%s is required", plan->target.has_mac ? "" : "-mac");
	if (!plan->interface && !plan->pcap)
		return fail(error, "--interface is required");
	if (!plan->interface && !(plan->source.address.family && plan->source.has_mac))
		return fail(error, "--pcap needs --interface, or both --source and --source-mac");
	if (plan->subject_size && !takes_subject)
		return fail(error, "--subject needs --type name, ipv6 or ipv4");
	if (plan->count < plan->sources)
		return fail(error,
			    "%" PRIu64 " frames cannot come from %" PRIu64
			    " sources; raise --count or lower --sources",
			    plan->count, plan->sources);
	if (!plan->subject_size && takes_subject)
		ask_about(plan, &plan->target.address);
	/* To pktgen a count of 0 means for ever, so no thread may be left without a frame. */
	plan->threads = MIN(plan->threads, plan->count);
	if (plan->rate)
		plan->threads = MIN(plan->threads, plan->rate);
	return 0;
}

int plan_parse(struct plan *plan, int argc, char **argv, struct error *error)
{
	const struct option *option;
	int result;

	*plan = (struct plan){.count = COUNT_DEFAULT,
			      .threads = 1,
			      .sources = 1,
			      .subject_code = NI_SUBJECT_NAME};
	while ((result = options_next(argc, argv, options, &option, error)) != OPTIONS_END) {
		if (result)
			return -1;
		if (parse_option(plan, option->val, optarg, error))
			return fail_within(error, "--%s %s", option->name, optarg);
	}
	if (optind < argc)
		return fail(error, "unexpected argument %s", argv[optind]);
	return plan->wants_help ? 0 : complete(plan, error);
}
