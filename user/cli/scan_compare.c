// SPDX-License-Identifier: MIT
/* `scan --since` and `scan --watch`: rounds of a scan, of which only the changes are printed. */
#include <stdio.h>
#include <stdlib.h>

#include "base/descriptors.h"
#include "base/log.h"
#include "cli/scan.h"
#include "cli/waiting.h"
#include "host/link.h"
#include "querier/lookout.h"

struct round {
	struct scan_result result;
	struct scan_lines lines;
	bool has_doubts;
};

/* What a watch has said in the last round is not said again. */
static struct notes said_before, said_now;

static struct scan *scan_of(const struct scan_set *set, const struct scan_node *node)
{
	for (size_t i = 0; i < set->count; i++)
		if (strcmp(set->list[i].name, node->link) == 0)
			return &set->list[i];
	return NULL;
}

/* Silence on a link that does not run says nothing of its nodes. */
static void check_links(struct scan_set *set)
{
	for (struct scan *scan = set->list; scan < set->list + set->count; scan++) {
		struct error *failure = &scan->querier.failure;

		if (!querier_has_failed(&scan->querier) &&
		    link_check_usable(scan->plan.links[0], AF_INET, failure))
			error_prefix(failure, "cannot scan %s", scan->name);
	}
}

/* Release 0.2.0 listed this host's other ports. Fails if the file is of other links altogether. */
static int fit_to_links(struct known_nodes *known, const struct scan_set *set, struct error *error)
{
	size_t kept = 0, on_links = 0;

	for (size_t i = 0; i < known->count; i++) {
		struct scan_node *node = &known->list[i].node;
		const struct scan *scan = scan_of(set, node);

		on_links += scan != NULL;
		if (scan && scan->link && scan_is_this_host(scan, &node->contact, node->mac))
			node_free(node);
		else
			known->list[kept++] = known->list[i];
	}
	known->count = kept;
	if (kept && !on_links)
		return fail(error, "the saved scan is of %s, and has no node on %s",
			    known->list->node.link,
			    set->count == 1 ? set->list->name : "these links");
	return 0;
}

static void seek(struct scan_set *set, struct known_node *known)
{
	const struct scan_node *node = &known->node;
	struct scan *scan = scan_of(set, node);

	known->asked = scan && scan_seek(scan, &node->contact);
	for (size_t i = 0; scan && i < node->address_count; i++)
		if (node->addresses[i].seen)
			known->asked |= scan_seek(scan, &node->addresses[i].address);
}

static void run_round(struct round *round, struct scan_set *set, struct known_nodes *known,
		      querier_observer *observer)
{
	check_links(set);
	for (size_t i = 0; i < known->count; i++)
		seek(set, &known->list[i]);
	scan_set_run(set, observer);
	check_links(set);
	for (size_t i = 0; i < known->count; i++)
		if (known->list[i].asked &&
		    querier_has_failed(&scan_of(set, &known->list[i].node)->querier))
			known->list[i].asked = false;
	*round = (struct round){0};
	scan_result_init(&round->result, set);
	round->has_doubts = changes_find(known, &round->result.nodes, &round->lines);
}

static void free_round(struct round *round)
{
	scan_result_free(&round->result);
	free(round->lines.list);
}

/* Returns whether a link that should have been scanned has such nodes. */
static bool warn_of_unasked(const struct scan_set *set, const struct known_nodes *known)
{
	const char *other_link = NULL;
	size_t unasked = 0;
	bool failed = false;

	for (size_t i = 0; i < known->count; i++) {
		const struct known_node *each = &known->list[i];
		const struct scan *scan = scan_of(set, &each->node);

		if (!scan)
			other_link = each->node.link;
		else if (querier_has_failed(&scan->querier))
			failed = true;
		else
			unasked += !each->asked && !each->match;
	}
	if (other_link)
		log_warning("the saved scan also has nodes on %s, which is not scanned",
			    other_link);
	if (unasked)
		log_warning("%zu known node%s not found, and this scan can't ask %s directly",
			    unasked, unasked == 1 ? " was" : "s were",
			    unasked == 1 ? "it" : "them");
	return failed;
}

int scan_compare(struct scan_set *set, struct known_nodes *known, struct scan_output *output)
{
	struct error error = {""};
	struct round round;
	int status;

	if (fit_to_links(known, set, &error)) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	wait_begin();
	run_round(&round, set, known, show_progress);
	if (round.has_doubts && !wait_was_interrupted() && !scan_set_restart(set, &error)) {
		free_round(&round);
		run_round(&round, set, known, show_progress);
	}
	if (wait_end())
		end_by_interrupt("the scan did not end, so nothing was compared");
	scan_set_close_sockets(set);
	if (error.text[0]) {
		log_error("%s", error.text);
		status = EXIT_FAILURE;
	} else {
		scan_print(output, &round.lines);
		status = round.lines.count ? EXIT_CHANGED : EXIT_SUCCESS;
		if (!scan_result_warn(&round.result))
			status = EXIT_FAILURE;
		if (warn_of_unasked(set, known))
			status = EXIT_FAILURE;
	}
	free_round(&round);
	return status;
}

static void say_once(int priority, const char *text)
{
	bool is_new = !notes_have(&said_before, text) && !notes_have(&said_now, text) &&
		      said_now.count < NOTES_MAX - 1;

	notes_add(&said_now, text);
	if (is_new)
		fprintf(stderr, "nixdp: %s%s\n", priority == LOG_INFO ? "" : "warning: ", text);
}

static bool any_link_is_left(const struct scan_set *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->list[i].link)
			return true;
	return false;
}

/* Only a failure or a signal ends it. */
int scan_watch(struct scan_set *set, struct known_nodes *known, struct scan_output *output)
{
	struct error error = {""};
	struct round round;

	/* A link is waited for only if it has no carrier yet, or is one of a pattern's. */
	for (const struct scan *scan = set->list; scan < set->list + set->count; scan++)
		if (querier_has_failed(&scan->querier) && scan->was_running && !scan->matched)
			error = scan->querier.failure;
	if (!error.text[0])
		fit_to_links(known, set, &error);
	log_to_function(say_once);
	while (!error.text[0]) {
		run_round(&round, set, known, NULL);
		scan_print(output, &round.lines);
		scan_result_warn(&round.result);
		warn_of_unasked(set, known);
		changes_accept(known, &round.result.nodes);
		free_round(&round);
		notes_free(&said_before);
		said_before = said_now;
		said_now = (struct notes){0};
		if (descriptors_flush_output(&error))
			break;
		lookout_wait(set, round.has_doubts);
		if (!scan_set_restart(set, &error) && !any_link_is_left(set))
			error = set->list->querier.failure;
	}
	log_to_function(NULL);
	log_error("%s", error.text);
	notes_free(&said_before);
	return EXIT_FAILURE;
}
