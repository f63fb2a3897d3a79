// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/pattern.h"
#include "cli/commands.h"
#include "cli/instances.h"
#include "host/link.h"
#include "ipc/sweep.h"

static const char help[] =
	"Usage: nixdp detach IFACE...\n"
	"       nixdp detach --all\n\n"
	"Stop answering, remove the program and the run-time files, and undo what attaching\n"
	"did to the link. An IFACE may be a quoted pattern, which also ends the wait for\n"
	"links that an attach with that pattern began.\n\n"
	"  --all       every link, and every wait for more\n"
	"  -h, --help  show this\n";

struct tally {
	size_t done;
	int status;
};

static void complain(struct tally *tally, const char *subject, const struct error *error)
{
	log_error("%s%s%s", subject, *subject ? ": " : "", error->text);
	tally->status = EXIT_FAILURE;
}

/* Those that select nothing else, or with NULL all. */
static void close_sets(const struct selector *selector, struct tally *tally)
{
	struct error error, name;
	struct set_file *sets;
	size_t count;

	if (set_files_list(&sets, &count, &error))
		complain(tally, "", &error);
	for (size_t i = 0; i < count; i++) {
		if (selector ? !selector_replaces(selector, &sets[i].selector)
			     : !selector_is_open(&sets[i].selector))
			continue;
		selector_describe(&sets[i].selector, &name);
		if (client_close_set(&sets[i], &error))
			complain(tally, name.text, &error);
		tally->done++;
	}
	set_files_free(sets, count);
}

static bool matches(const struct selector *patterns, const struct link *link)
{
	for (size_t i = 0; patterns && i < patterns->count; i++)
		if (pattern_matches(patterns->items[i].word, link->name))
			return true;
	return !patterns;
}

/* With NULL, all. */
static void detach_matches(const struct selector *patterns, struct tally *tally)
{
	struct error error;
	struct link link;
	size_t count;
	int *indexes;

	close_sets(patterns, tally);
	if (tally->status != EXIT_SUCCESS && !tally->done)
		return;
	instance_list(&indexes, &count, &error);
	for (size_t i = 0; i < count; i++) {
		int result;

		if (link_by_index(&link, indexes[i], &error) || !matches(patterns, &link))
			continue;
		result = client_detach(link.index, &error);
		if (result < 0)
			complain(tally, link.name, &error);
		tally->done += result != NOT_ATTACHED;
	}
	free(indexes);
}

static int detach_pattern_links(const struct selector *patterns)
{
	struct tally tally = {0};
	struct error name;

	detach_matches(patterns, &tally);
	if (patterns && !tally.done && tally.status == EXIT_SUCCESS) {
		selector_describe(patterns, &name);
		complain(&tally, name.text, &(struct error){"no such interface is attached"});
	}
	return tally.status;
}

static int detach_name(const char *name)
{
	const struct selector followed = {&(struct selector_item){SELECT_NAME, (char *)name}, 1};
	struct tally tally = {0};
	struct error error;
	struct link link;
	bool exists = link_by_name(&link, name, &error) == 0;
	int result = exists ? client_detach(link.index, &error) : NOT_ATTACHED;

	if (result == NOT_ATTACHED) {
		close_sets(&followed, &tally);
		if (tally.done || tally.status != EXIT_SUCCESS)
			return tally.status;
		if (exists)
			error_set(&error, 0, "not attached");
	}
	if (result)
		complain(&tally, exists ? link.name : "", &error);
	return tally.status;
}

int command_detach(int argc, char **argv)
{
	struct selector patterns = {0};
	bool all = false;
	int status = parse_plain_options(argc, argv, help, "all", &all);
	size_t count = (size_t)(argc - optind);

	if (status != GO_ON)
		return status;
	if (all == (count > 0))
		return usage_error(argv[0], all ? "--all takes no interface"
						: "name an interface, or give --all");
	status = take_patterns(argv[0], &argv[optind], &count, &patterns);
	if (status == GO_ON) {
		sweep_all();
		status = all || patterns.count ? detach_pattern_links(all ? NULL : &patterns)
					       : EXIT_SUCCESS;
		for (size_t i = 0; i < count; i++)
			if (detach_name(argv[optind + (int)i]) != EXIT_SUCCESS)
				status = EXIT_FAILURE;
		/* A hung supervisor that had to be killed has left its set's files. */
		set_files_sweep();
	}
	selector_free(&patterns);
	return status;
}
