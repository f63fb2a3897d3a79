// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/log.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "host/link.h"

static const char help[] =
	"Usage: nixdp reload [IFACE...]\n\n"
	"Read the configuration and proxy files again, for these interfaces or for all.\n"
	"If they are bad, the old settings stay.\n\n"
	"  -h, --help  show this\n";

struct reloading {
	size_t count; /* of links and sets that were asked */
	struct reload_output output;
};

static int reload(struct link_files *files, const struct link *link, void *context,
		  struct error *error)
{
	struct reloading *reloading = context;

	reloading->count++;
	reloading->output.link = link->name;
	return client_reload(files, &reloading->output, error);
}

/* For the links that they wait for: the sets that await `name`, or with NULL all. */
static int reload_sets(const char *name, struct reloading *reloading)
{
	int status = EXIT_SUCCESS;
	struct string subject;
	struct error error;
	struct set_file *sets;
	size_t count;

	if (sets_open(&sets, &count))
		return EXIT_FAILURE;
	for (size_t i = 0; i < count; i++) {
		if (name ? !set_awaits(&sets[i], name) : !selector_is_open(&sets[i].selector))
			continue;
		reloading->count++;
		selector_describe(&sets[i].selector, &subject);
		reloading->output.link = subject.text;
		if (client_reload_set(&sets[i], &reloading->output, &error)) {
			log_error("%s: %s", subject.text, error.text);
			status = EXIT_FAILURE;
		}
	}
	reloading->output.link = NULL;
	set_files_free(sets, count);
	return status;
}

static bool is_attached(const char *name)
{
	struct link link;

	return link_by_name(&link, name, IGNORE_ERROR) == 0 && link_files_peek(link.index).attached;
}

static int reload_name(char *name, struct reloading *reloading)
{
	size_t before = reloading->count;
	int status = is_attached(name) ? EXIT_SUCCESS : reload_sets(name, reloading);
	struct link link;

	if (reloading->count > before &&
	    (status != EXIT_SUCCESS || link_by_name(&link, name, IGNORE_ERROR)))
		return status;
	return visit_links(&name, 1, reload, reloading);
}

static int reload_all(struct reloading *reloading)
{
	int status = reload_sets(NULL, reloading);

	if (visit_links(NULL, 0, reload, reloading) != EXIT_SUCCESS)
		status = EXIT_FAILURE;
	sets_warn_of_failures();
	if (!reloading->count && status == EXIT_SUCCESS)
		log_info("no interface is attached");
	return status;
}

int command_reload(int argc, char **argv)
{
	int status = parse_options(argc, argv, &(struct command_option){0}, help);
	struct reloading reloading = {0};

	if (status != GO_ON)
		return status;
	status = optind == argc ? reload_all(&reloading) : EXIT_SUCCESS;
	for (int i = optind; i < argc; i++)
		if (reload_name(argv[i], &reloading) != EXIT_SUCCESS)
			status = EXIT_FAILURE;
	notes_log(&reloading.output.notes);
	notes_free(&reloading.output.notes);
	return status;
}
