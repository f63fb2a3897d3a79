// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/log.h"
#include "cli/commands.h"
#include "cli/instances.h"
#include "cli/sets.h"
#include "host/link.h"

static const char help[] =
	"Usage: nixdp reload [IFACE...]\n\n"
	"Read the configuration and proxy files again, for these interfaces or for all.\n"
	"If they are bad, the old settings stay.\n\n"
	"  -h, --help  show this\n";

static int reload(struct instance *instance, const struct link *link, void *count,
		  struct error *error)
{
	(void)link;
	++*(size_t *)count;
	return client_reload(instance, error);
}

/* For the links that they wait for: the sets that await `name`, or with NULL all. */
static int reload_sets(const char *name, size_t *reloaded)
{
	int status = EXIT_SUCCESS;
	struct error error, subject;
	struct set_file *sets;
	size_t count;

	set_files_list(&sets, &count, &error);
	for (size_t i = 0; i < count; i++) {
		if (name ? !sets_awaits(&sets[i], name) : !selector_is_open(&sets[i].selector))
			continue;
		++*reloaded;
		if (client_reload_set(&sets[i], &error)) {
			selector_describe(&sets[i].selector, &subject);
			log_error("%s: %s", subject.text, error.text);
			status = EXIT_FAILURE;
		}
	}
	set_files_free(sets, count);
	return status;
}

static bool is_attached(const char *name)
{
	struct error unused;
	struct link link;

	return link_by_name(&link, name, &unused) == 0 && instance_glance(link.index).attached;
}

static int reload_name(char *name)
{
	struct error unused;
	struct link link;
	size_t reloaded = 0;
	int status = is_attached(name) ? EXIT_SUCCESS : reload_sets(name, &reloaded);

	if (reloaded && (status != EXIT_SUCCESS || link_by_name(&link, name, &unused)))
		return status;
	return visit_instances(&name, 1, reload, &reloaded);
}

static int reload_all(void)
{
	size_t reloaded = 0;
	int status = reload_sets(NULL, &reloaded);

	if (visit_instances(NULL, 0, reload, &reloaded) != EXIT_SUCCESS)
		status = EXIT_FAILURE;
	sets_warn_of_failures();
	if (!reloaded && status == EXIT_SUCCESS)
		log_info("no interface is attached");
	return status;
}

int command_reload(int argc, char **argv)
{
	int status = parse_plain_options(argc, argv, help, NULL, NULL);

	if (status != GO_ON)
		return status;
	status = optind == argc ? reload_all() : EXIT_SUCCESS;
	for (int i = optind; i < argc; i++)
		if (reload_name(argv[i]) != EXIT_SUCCESS)
			status = EXIT_FAILURE;
	return status;
}
