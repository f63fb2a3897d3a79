// SPDX-License-Identifier: MIT
#include "cli/links.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/messages.h"
#include "cli/commands.h"
#include "cli/sets.h"
#include "host/link.h"
#include "ipc/strays.h"

enum {
	VISITS_MAX = 8,
};

int selection_parse(struct link_selection *selection, int argc, char **argv)
{
	struct error error;
	struct link link;

	selection->names = &argv[optind];
	for (int i = optind; i < argc; i++) {
		if (!pattern_has_wildcards(argv[i]) || link_by_name(&link, argv[i], &error) == 0)
			selection->names[selection->name_count++] = argv[i];
		else if (pattern_check(argv[i], &error))
			return usage_error(argv[0], "'%s': %s", argv[i], error.text);
		else
			selector_add(&selection->patterns, SELECT_PATTERN, argv[i]);
	}
	return GO_ON;
}

int visit_link(const struct link *link, link_visitor *visit, void *context, struct error *error)
{
	int result = NOT_ATTACHED;
	bool attached = true;

	for (int i = 0; i < VISITS_MAX && attached && result == NOT_ATTACHED; i++) {
		struct link_files files;

		result = link_files_open(&files, link->index, error);
		attached = files.attached &&
			   !link_serials_differ(files.record.link_serial, link_serial(link));
		if (!result)
			result = attached ? visit(&files, link, context, error) : NOT_ATTACHED;
		link_files_close(&files);
	}
	return result;
}

struct tour {
	struct link_selection *selection;
	link_visitor *visit;
	void *context;
	struct link *visited;
	size_t count;
	int status;
};

static void log_failure(struct tour *tour, const char *subject, const struct error *error)
{
	log_link(LOG_ERR, subject, "%s", error->text);
	tour->status = EXIT_FAILURE;
}

static void describe_unattached(const struct link *link, struct error *error)
{
	struct link_files files;
	int result = link_files_open(&files, link->index, error) || strays_check(&files, error);

	link_files_close(&files);
	if (!result) {
		error_set(error, 0, "not attached");
		sets_explain_absence(link->name, error);
	}
}

static void visit_once(struct tour *tour, const struct link *link, bool named)
{
	struct error error;
	int result;

	for (size_t i = 0; i < tour->count; i++)
		if (tour->visited[i].index == link->index)
			return;
	result = visit_link(link, tour->visit, tour->context, &error);
	if (result == NOT_ATTACHED && !named)
		return;
	if (result == NOT_ATTACHED)
		describe_unattached(link, &error);
	if (result)
		log_failure(tour, link->name, &error);
	tour->visited = grow(tour->visited, tour->count, sizeof(*link));
	tour->visited[tour->count++] = *link;
}

static bool has_visited_match(const struct tour *tour, const char *pattern)
{
	for (size_t i = 0; i < tour->count; i++)
		if (pattern_matches(pattern, tour->visited[i].name))
			return true;
	return false;
}

static void visit_matches(struct tour *tour)
{
	struct link_selection *selection = tour->selection;
	struct error error;
	struct link link;
	size_t count;
	int *indexes;

	if (link_files_list(&indexes, &count, &error)) {
		log_failure(tour, NULL, &error);
		return;
	}
	/* A supervisor that was killed may have left its files behind a link that is gone. */
	for (size_t i = 0; i < count; i++) {
		if (link_by_index(&link, indexes[i], &error) == 0) {
			if (selector_admits(&selection->patterns, link.name))
				visit_once(tour, &link, false);
		} else if (errno != ENODEV) {
			log_failure(tour, NULL, &error);
		}
	}
	free(indexes);
	for (size_t i = 0; i < selection->patterns.count && !selection->may_match_nothing; i++)
		if (!has_visited_match(tour, selection->patterns.items[i].word))
			log_failure(tour, selection->patterns.items[i].word,
				    &(struct error){"no such interface is attached"});
	if (strays_warn(&selection->met_strays))
		tour->status = EXIT_FAILURE;
}

int visit_links(struct link_selection *selection, link_visitor *visit, void *context)
{
	struct tour tour = {selection, visit, context, .status = EXIT_SUCCESS};
	struct error error;
	struct link link;

	for (size_t i = 0; i < selection->name_count; i++) {
		if (link_by_name(&link, selection->names[i], &error) == 0) {
			visit_once(&tour, &link, true);
		} else {
			sets_explain_absence(selection->names[i], &error);
			log_failure(&tour, NULL, &error);
		}
	}
	if (selection_patterns(selection))
		visit_matches(&tour);
	free(tour.visited);
	return tour.status;
}
