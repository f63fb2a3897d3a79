// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/messages.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "cli/sets.h"
#include "host/link.h"
#include "host/watcher.h"
#include "ipc/strays.h"
#include "ipc/sweep.h"

enum {
	DESCRIPTORS_MIN = 1024,
};

static const char help[] =
	"Examples:\n"
	"  nixdp detach eth0       stop answering on one interface\n"
	"  nixdp detach 'veth*'    on all that match\n"
	"  nixdp detach --all      everywhere, and leave nothing behind\n\n"
	"Usage: nixdp detach IFACE...\n"
	"       nixdp detach --all\n\n"
	"Stop answering, remove the program and the run-time files, and undo what attaching\n"
	"did to the link. An IFACE may be a quoted pattern, which also ends the wait for\n"
	"links that an attach with that pattern began.\n\n"
	"  --all       every link, and every wait for more\n"
	"  -h, --help  show this\n";

struct detach_result {
	size_t done;
	int status;
};

static void print_error(struct detach_result *total, const char *subject, const struct error *error)
{
	log_link(LOG_ERR, *subject ? subject : NULL, "%s", error->text);
	total->status = EXIT_FAILURE;
}

static void shrink(const struct set_file *set, enum request_code request, const char *word,
		   struct detach_result *total)
{
	struct string name;
	struct error error;

	selector_describe(&set->selector, &name);
	if (client_shrink_set(set, request, word, &error))
		print_error(total, name.text, &error);
	total->done++;
}

static void drop_patterns(const struct set_file *set, const struct selector *patterns,
			  struct detach_result *total)
{
	if (patterns ? selector_replaces(patterns, &set->selector)
		     : selector_is_open(&set->selector)) {
		shrink(set, REQUEST_CLOSE, NULL, total);
		return;
	}
	for (size_t i = 0; patterns && i < patterns->count; i++)
		if (selector_has(&set->selector, SELECT_PATTERN, patterns->items[i].word))
			shrink(set, REQUEST_DROP_PATTERN, patterns->items[i].word, total);
}

/* One that has lost its files takes no request, so it can only be ended as a whole. */
static void end_lost(const struct selector *patterns, struct detach_result *total)
{
	struct error error;
	int fd, lock;
	pid_t pid;

	if (!patterns && client_end_lost(&error)) {
		print_error(total, "", &error);
	} else if (patterns && (pid = strays_find_lost(&fd, &lock))) {
		close(fd);
		error_set(&error, 0,
			  "process %d has lost its files in %s, and may take more links; "
			  "'nixdp detach --all' ends it",
			  pid, RUN_DIRECTORY);
		print_error(total, "", &error);
	}
}

/* With NULL, all. Any link may have a program, whatever the files say. */
static void detach_matches(const struct selector *patterns, struct detach_result *total)
{
	struct inventory host = {0};
	struct set_file *sets;
	struct error error;
	size_t count;

	if (set_files_list(&sets, &count, &error))
		print_error(total, "", &error);
	for (size_t i = 0; i < count; i++)
		drop_patterns(&sets[i], patterns, total);
	set_files_free(sets, count);
	end_lost(patterns, total);
	if (watcher_read_once(WATCH_LINKS, &host, &error))
		print_error(total, "", &error);
	for (const struct link *link = host.links; link < host.links + host.link_count; link++) {
		int result;

		if (patterns && !selector_matches(patterns, SELECT_PATTERN, link->name))
			continue;
		result = client_detach(link->index, &error);
		if (result < 0)
			print_error(total, link->name, &error);
		total->done += result != NOT_ATTACHED;
	}
	inventory_free(&host);
}

static int detach_pattern_links(const struct selector *patterns)
{
	struct detach_result total = {0};
	struct string name;
	struct error error;
	int lock = set_files_lock(&error);

	if (lock < 0 && !run_has_no_room()) {
		print_error(&total, "", &error);
		return total.status;
	}
	detach_matches(patterns, &total);
	set_files_unlock(lock);
	if (patterns && !total.done && total.status == EXIT_SUCCESS) {
		selector_describe(patterns, &name);
		print_error(&total, name.text, &(struct error){"no such interface is attached"});
	}
	return total.status;
}

static void end_waits(const char *name, struct detach_result *total)
{
	struct set_file *sets;
	size_t count;

	set_files_list(&sets, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count; i++)
		if (set_awaits(&sets[i], name))
			shrink(&sets[i], REQUEST_DROP_NAME, name, total);
	set_files_free(sets, count);
}

static int detach_name(const char *name)
{
	struct detach_result total = {0};
	struct error error;
	struct link link;
	bool exists = link_by_name(&link, name, &error) == 0;
	int result = exists ? client_detach(link.index, &error) : NOT_ATTACHED;

	if (result >= 0)
		end_waits(name, &total);
	if (result == NOT_ATTACHED) {
		if (total.done || total.status != EXIT_SUCCESS)
			return total.status;
		if (exists)
			error_set(&error, 0, "not attached");
	}
	if (result)
		print_error(&total, exists ? link.name : "", &error);
	return total.status;
}

/* Stopping takes few descriptors, and must not fail for want of them. */
static void raise_descriptor_limit(void)
{
	struct rlimit now;

	if (getrlimit(RLIMIT_NOFILE, &now) == 0 && now.rlim_max < DESCRIPTORS_MIN)
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){DESCRIPTORS_MIN, DESCRIPTORS_MIN});
}

int command_detach(int argc, char **argv)
{
	struct link_selection selection = {0};
	bool all = false;
	const struct command_option options[] = {{"all", .target = &all}, {0}};
	int status = parse_options(argc, argv, options, help);

	if (status != GO_ON)
		return status;
	if (all == (optind < argc))
		return usage_error(argv[0], all ? "--all takes no interface"
						: "name an interface, or give --all");
	status = selection_parse(&selection, argc, argv);
	if (status == GO_ON) {
		raise_descriptor_limit();
		log_hold();
		sweep_all();
		status = selection_patterns(&selection)
				 ? detach_pattern_links(all ? NULL : &selection.patterns)
				 : EXIT_SUCCESS;
		for (size_t i = 0; i < selection.name_count; i++)
			if (detach_name(selection.names[i]) != EXIT_SUCCESS)
				status = EXIT_FAILURE;
		/* A hung supervisor that had to be killed has left its set's files. */
		set_files_sweep();
		set_files_sweep_shared(true);
		log_flush();
	}
	selector_free(&selection.patterns);
	return status;
}
