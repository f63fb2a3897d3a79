// SPDX-License-Identifier: MIT
#include "cli/query_shared.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "cli/commands.h"

enum {
	TIMEOUT_MAX_MS = 600000,
	/* Most answers come sooner, and then nothing flickers. */
	PROGRESS_AFTER_MS = 300,
	PROGRESS_INTERVAL_MS = 100,
};

static volatile sig_atomic_t interrupted;
static bool on_terminal;
static int progress_width;
static uint64_t next_progress_ms = PROGRESS_AFTER_MS;

int parse_timeout(const char *command, const char *text, uint32_t *timeout_ms)
{
	uint64_t number;

	if (!text_to_number(text, TIMEOUT_MAX_MS, &number) || !number)
		return usage_error(command, "--timeout takes 1 to %d milliseconds, not '%s'",
				   TIMEOUT_MAX_MS, text);
	*timeout_ms = (uint32_t)number;
	return EXIT_SUCCESS;
}

int report_bad_plan(const char *command, const struct error *error)
{
	if (errno == EINVAL)
		return usage_error(command, "%s", error->text);
	log_error("%s", error->text);
	return EXIT_FAILURE;
}

static void interrupt(int number)
{
	(void)number;
	interrupted = true;
}

static void show_progress(const struct plan *plan, const struct peers *peers, uint64_t elapsed_ms)
{
	uint64_t limit_ms = MAX(MAX(plan->listen_ms, plan->timeout_ms), elapsed_ms);
	size_t replied = peers_count_replies(peers);
	int width;

	width = fprintf(stderr, "\rWaiting for replies: %zu so far, %.1f of %.1f s (Ctrl-C stops)",
			replied, (double)elapsed_ms / MS_PER_SECOND,
			(double)limit_ms / MS_PER_SECOND);
	progress_width = MAX(progress_width, width);
}

static bool observe(const struct plan *plan, const struct peers *peers, uint64_t elapsed_ms)
{
	if (on_terminal && elapsed_ms >= next_progress_ms) {
		show_progress(plan, peers, elapsed_ms);
		next_progress_ms = elapsed_ms + PROGRESS_INTERVAL_MS;
	}
	return !interrupted;
}

int run_survey(struct peers *peers, const struct plan *plan, const struct companion *companion)
{
	struct sigaction action = {.sa_handler = interrupt, .sa_flags = SA_RESTART};
	struct sigaction previous;
	struct error error;
	int result;

	on_terminal = isatty(STDERR_FILENO);
	sigaction(SIGINT, &action, &previous);
	result = survey_run(peers, plan, companion, observe, &error);
	sigaction(SIGINT, &previous, NULL);
	/* The terminal may have echoed a ^C after the text. */
	if (progress_width)
		fprintf(stderr, "\r%*s\r", progress_width + (int)strlen("^C"), "");
	if (result)
		log_error("%s", error.text);
	else if (peers->overflowed)
		log_warning(
			"some replies were ignored: the limits are %d nodes and %d MiB of answers",
			PEERS_MAX, PEERS_ANSWER_MIB_MAX);
	return result;
}

void warn_of_troubles(const struct notes *troubles)
{
	for (size_t i = 0; i < troubles->count; i++)
		log_warning("%s", troubles->texts[i]);
}

const char *link_text(int index, char text[LINK_TEXT_SIZE])
{
	char name[IF_NAMESIZE];

	if (!index || !if_indextoname((unsigned int)index, name))
		return NULL;
	return text_escape(text, LINK_TEXT_SIZE, name, strlen(name));
}

const char *mac_format(const uint8_t mac[ETH_ALEN], char text[MAC_TEXT_SIZE])
{
	snprintf(text, MAC_TEXT_SIZE, "%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2],
		 mac[3], mac[4], mac[5]);
	return text;
}

const char *mac_text(const struct peer *peer, char text[MAC_TEXT_SIZE])
{
	return peer->has_mac ? mac_format(peer->mac, text) : NULL;
}

const char *endpoint_text(const struct endpoint *at, char text[ENDPOINT_TEXT_SIZE])
{
	char address[ADDRESS_TEXT_SIZE], link[LINK_TEXT_SIZE];
	bool zoned = IN6_IS_ADDR_LINKLOCAL(&at->address.in6) && link_text(at->link, link);

	snprintf(text, ENDPOINT_TEXT_SIZE, "%s%s%s", address_format(&at->address, address),
		 zoned ? "%" : "", zoned ? link : "");
	return text;
}
