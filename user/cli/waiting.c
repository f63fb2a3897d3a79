// SPDX-License-Identifier: MIT
#include "cli/waiting.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "host/conntrack.h"
#include "host/link.h"

enum {
	/* Most answers come sooner, and then nothing flickers. */
	PROGRESS_AFTER_MS = 300,
	PROGRESS_INTERVAL_MS = 100,
	EXIT_BY_SIGNAL = 128,
};

static volatile sig_atomic_t interrupted;
static struct sigaction previous_action;
static bool on_terminal;
static int progress_width;
static uint64_t next_progress_ms;
static uint32_t invalid_before;

static void interrupt(int number)
{
	(void)number;
	interrupted = true;
}

void wait_begin(void)
{
	on_terminal = isatty(STDERR_FILENO);
	next_progress_ms = PROGRESS_AFTER_MS;
	invalid_before = conntrack_count_invalid();
	sigaction(SIGINT, NULL, &previous_action);
	/* A shell has its background jobs ignore it. */
	if (previous_action.sa_handler != SIG_IGN)
		sigaction(SIGINT,
			  &(struct sigaction){.sa_handler = interrupt, .sa_flags = SA_RESTART},
			  NULL);
}

bool show_progress(const struct querier_set *set, uint64_t elapsed_ms)
{
	uint64_t limit_ms = elapsed_ms;
	size_t replied = 0;
	int width;

	if (!on_terminal || elapsed_ms < next_progress_ms)
		return !interrupted;
	for (size_t i = 0; i < set->count; i++) {
		const struct plan *plan = set->list[i]->plan;

		limit_ms = MAX(limit_ms, MAX(plan->listen_ms, plan->timeout_ms));
		replied += peers_count_replies(&set->list[i]->peers);
	}
	width = fprintf(stderr, "\rWaiting for replies: %zu so far, %.1f of %.1f s (Ctrl-C stops)",
			replied, (double)elapsed_ms / MS_PER_SECOND,
			(double)limit_ms / MS_PER_SECOND);
	progress_width = MAX(progress_width, width);
	next_progress_ms = elapsed_ms + PROGRESS_INTERVAL_MS;
	return !interrupted;
}

bool wait_was_interrupted(void)
{
	return interrupted;
}

bool wait_end(void)
{
	sigaction(SIGINT, &previous_action, NULL);
	/* The terminal may have echoed a ^C after the text. */
	if (progress_width)
		fprintf(stderr, "\r%*s\r", progress_width + (int)strlen("^C"), "");
	progress_width = 0;
	return interrupted;
}

void end_by_interrupt(const char *what)
{
	fflush(stdout);
	log_error("interrupted: %s", what);
	raise(SIGINT);
	/* The first process of a container is not ended by it. */
	exit(EXIT_BY_SIGNAL + SIGINT);
}

bool append_link_cause(struct string *text, const struct plan *plan)
{
	int link = plan_only_link(plan);
	struct error cause;

	if (!link ||
	    !link_check_usable(link, plan->questions ? plan->destination.family : AF_INET, &cause))
		return false;
	string_append(text, ": ", "%s", cause.text);
	return true;
}

void append_firewall_cause(struct string *text)
{
	uint32_t count = conntrack_count_invalid() - invalid_before;

	if (count)
		string_append(text, "; ",
			      "conntrack took %u packet%s for invalid meanwhile, and a firewall on "
			      "this host that drops those hides replies to multicast",
			      count, count == 1 ? "" : "s");
}
