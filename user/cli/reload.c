// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/messages.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "cli/sets.h"
#include "host/link.h"

static const char help[] =
	"Examples:\n"
	"  nixdp reload            apply a changed /etc/nixdp.conf\n"
	"  nixdp reload 'veth*'    only on the interfaces that match\n\n"
	"Usage: nixdp reload [IFACE...]\n\n"
	"Read the configuration and proxy files again, for these interfaces or for all.\n"
	"An IFACE may be a quoted pattern. If the files are bad, the old settings stay, and\n"
	"'nixdp status' says so until a reload succeeds.\n\n"
	"  -h, --help  show this\n";

struct reloading {
	size_t count; /* of links and sets that were asked */
	struct reload_output output;
	int status;
};

static int reload(struct link_files *files, const struct link *link, void *context,
		  struct error *error)
{
	struct reloading *reloading = context;

	reloading->count++;
	reloading->output.link = link->name;
	return client_reload(files, &reloading->output, error);
}

static bool takes_more(const struct set_file *set, const char *unused)
{
	(void)unused;
	return selector_is_open(&set->selector);
}

/* For the links that they wait for. Returns whether any was asked. */
static bool reload_sets(bool (*is_meant)(const struct set_file *set, const char *word),
			const char *word, struct reloading *reloading)
{
	size_t count, before = reloading->count;
	struct string subject;
	struct error error;
	struct set_file *sets;

	if (sets_open(&sets, &count)) {
		reloading->status = EXIT_FAILURE;
		return false;
	}
	for (size_t i = 0; i < count; i++) {
		if (!is_meant(&sets[i], word))
			continue;
		reloading->count++;
		selector_describe(&sets[i].selector, &subject);
		reloading->output.link = subject.text;
		if (client_reload_set(&sets[i], &reloading->output, &error)) {
			/* Its links are about to say the same. */
			log_link(LOG_ERR, set_has_link(&sets[i]) ? NULL : subject.text, "%s",
				 error.text);
			reloading->status = EXIT_FAILURE;
		}
	}
	reloading->output.link = NULL;
	set_files_free(sets, count);
	return reloading->count > before;
}

/* Takes the names that only a set knows out of the selection. */
static void reload_awaited(struct link_selection *selection, struct reloading *reloading)
{
	size_t kept = 0;

	if (selection_is_all(selection))
		reload_sets(takes_more, NULL, reloading);
	for (size_t i = 0; i < selection->patterns.count; i++)
		selection->may_match_nothing |=
			reload_sets(set_awaits_match, selection->patterns.items[i].word, reloading);
	for (size_t i = 0; i < selection->name_count; i++) {
		char *name = selection->names[i];
		int index = link_index(name);

		if ((index && link_files_peek(index).attached) ||
		    !reload_sets(set_awaits, name, reloading) ||
		    (index && reloading->status == EXIT_SUCCESS))
			selection->names[kept++] = name;
	}
	selection->name_count = kept;
}

static int reload_selection(struct link_selection *selection)
{
	struct reloading reloading = {.status = EXIT_SUCCESS};
	bool all = selection_is_all(selection);
	struct sets_summary sets;

	log_hold();
	reload_awaited(selection, &reloading);
	/* A selection that has lost all its names must not pass for all links. */
	if (all || !selection_is_all(selection)) {
		reloading.status |= visit_links(selection, reload, &reloading);
		sets_summarize(&sets, selection_patterns(selection));
		sets_summary_log(&sets);
		sets_summary_free(&sets);
	}
	notes_log(&reloading.output.notes);
	notes_free(&reloading.output.notes);
	log_flush();
	if (!reloading.count && reloading.status == EXIT_SUCCESS && !selection->met_strays)
		log_info(NOTHING_ATTACHED);
	return reloading.status;
}

int command_reload(int argc, char **argv)
{
	int status = parse_options(argc, argv, &(struct command_option){0}, help);
	struct link_selection selection = {0};

	if (status == GO_ON)
		status = selection_parse(&selection, argc, argv);
	if (status == GO_ON)
		status = reload_selection(&selection);
	selector_free(&selection.patterns);
	return status;
}
