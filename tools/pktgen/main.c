// SPDX-License-Identifier: MIT
/* nixdp-pktgen: offers queries from another machine, and reports how many were answered. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/descriptors.h"
#include "base/memory.h"
#include "base/text.h"
#include "generator.h"
#include "hooks.h"
#include "sources.h"

#define TIMEOUT_NS NS_PER_SECOND

enum {
	EXIT_USAGE = 2,
	POLL_US = 10000,
	DESCRIPTORS = 14, /* for pktgen's files, and the programs with their maps */
};

static volatile sig_atomic_t interrupted;

/* A signal that comes just before pktgen starts would not stop it, so an alarm repeats it. */
static void interrupt(int number __attribute__((unused)))
{
	interrupted = true;
	alarm(1);
}

static void catch_signals(void)
{
	static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE, SIGALRM};
	struct sigaction action = {.sa_handler = interrupt};

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		sigaction(numbers[i], &action, NULL);
}

static void print_rate(const char *label, uint64_t frames, const struct offered *offered)
{
	double rate = offered->ns ? (double)frames * NS_PER_SECOND / (double)offered->ns : 0;

	printf("%-8s %10" PRIu64 "  %.0f/s\n", label, frames, rate);
}

static int explain_no_answer(const struct plan *plan, const struct replies *replies,
			     struct error *error)
{
	static const char advice[] = "nothing was answered; check --target and --target-mac, and "
				     "see `nixdp stats` on the target";
	struct prefix prefix = sources_prefix(plan);
	char text[PREFIX_TEXT_SIZE];

	if (plan->sources == 1)
		return fail(error, "%s", advice);
	prefix_format(&prefix, text);
	if (replies->refused)
		return fail(error, "nothing was answered; the target must allow %s and this --type",
			    text);
	return fail(error, "%s. Its control plane needs a route to %s via this machine", advice,
		    text);
}

static int report_replies(const struct plan *plan, const struct hooks *hooks,
			  const struct offered *offered, struct error *error)
{
	uint64_t deadline = clock_ns() + TIMEOUT_NS, received;
	struct replies replies;

	do {
		usleep(POLL_US);
		if (hooks_count(hooks, &replies, error))
			return -1;
		received = replies.answered + replies.refused;
	} while (received < offered->frames && clock_ns() < deadline);
	print_rate("answered", replies.answered, offered);
	print_rate("refused", replies.refused, offered);
	print_rate("lost", received < offered->frames ? offered->frames - received : 0, offered);
	if (!replies.answered && !interrupted)
		return explain_no_answer(plan, &replies, error);
	return 0;
}

static int offer(struct generator *generator, struct hooks *hooks, struct error *error)
{
	const struct plan *plan = generator->plan;
	struct offered offered;

	if ((plan_needs_hooks(plan) && hooks_add(hooks, plan, error)) ||
	    generator_configure(generator, hooks->mark, error))
		return -1;
	if (interrupted)
		return fail(error, "interrupted");
	if (generator_run(generator, &offered, error))
		return -1;
	print_rate("offered", offered.frames, &offered);
	if (!plan->is_udp && report_replies(plan, hooks, &offered, error))
		return -1;
	/* The filter must still be there when the target's last errors come. */
	if (plan->is_udp && plan_needs_hooks(plan))
		sleep(TIMEOUT_NS / NS_PER_SECOND);
	if (interrupted)
		return fail(error, "interrupted");
	if (offered.frames < plan->count)
		return fail(error, "pktgen stopped early; did %s lose its link?", plan->interface);
	return 0;
}

static int run(struct plan *plan, struct error *error)
{
	struct generator generator;
	struct hooks hooks = {0};
	int result;

	if (getrandom(&plan->nonce, sizeof(plan->nonce), 0) < 0)
		return fail_errno(error, "cannot make a nonce");
	if (plan->interface && plan_use_interface(plan, error))
		return -1;
	if (plan->pcap)
		return plan_write_pcap(plan, error);
	if (descriptors_check(DESCRIPTORS, error))
		return -1;
	catch_signals();
	result = generator_open(&generator, plan, error) || offer(&generator, &hooks, error);
	/* In this order, or pktgen's bare UDP could get out. */
	generator_close(&generator);
	hooks_remove(&hooks);
	return result;
}

static void complain(const struct error *error, const char *advice)
{
	char text[TEXT_ESCAPED_SIZE(sizeof(error->text))];

	fflush(stdout);
	fprintf(stderr, "nixdp-pktgen: %s%s\n",
		text_escape(text, sizeof(text), error->text, strlen(error->text)), advice);
}

int main(int argc, char **argv)
{
	struct error error;
	struct plan plan;

	if (plan_parse(&plan, argc, argv, &error)) {
		complain(&error, " (see 'nixdp-pktgen --help')");
		return EXIT_USAGE;
	}
	descriptors_prepare();
	if (plan.wants_help)
		fputs(plan_help, stdout);
	if ((!plan.wants_help && run(&plan, &error)) || descriptors_flush_output(&error)) {
		complain(&error, "");
		return EXIT_FAILURE;
	}
	return EXIT_SUCCESS;
}
