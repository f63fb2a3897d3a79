// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/log.h"
#include "cli/commands.h"
#include "cli/instances.h"

static const char help[] =
	"Usage: nixdp reload [IFACE...]\n\n"
	"Read the configuration and proxy files again, for these interfaces or for all.\n"
	"If they are bad, the old settings stay.\n\n"
	"  -h, --help  show this\n";

static int reload(const struct instance *instance, const struct link *link, void *count,
		  struct error *error)
{
	(void)link;
	++*(size_t *)count;
	return client_reload(instance, error);
}

int command_reload(int argc, char **argv)
{
	int status = parse_plain_options(argc, argv, help, NULL);
	size_t count = 0;

	if (status != GO_ON)
		return status;
	status = visit_instances(&argv[optind], (size_t)(argc - optind), reload, &count);
	if (status == EXIT_SUCCESS && !count)
		log_info("no interface is attached");
	return status;
}
