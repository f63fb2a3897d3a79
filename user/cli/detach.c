// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/log.h"
#include "cli/commands.h"
#include "host/link.h"
#include "ipc/client.h"

static const char help[] =
	"Usage: nixdp detach IFACE...\n\n"
	"Stop answering, and remove the program and the run-time files, and undo what\n"
	"attaching did to the link.\n\n"
	"  -h, --help  show this\n";

static int detach(const char *name, struct error *error)
{
	struct link link;

	if (link_by_name(&link, name, error))
		return -1;
	return client_detach(link.index, error) ? fail_within(error, "%s", link.name) : 0;
}

int command_detach(int argc, char **argv)
{
	int status = parse_plain_options(argc, argv, help, NULL);
	struct error error;

	if (status != GO_ON)
		return status;
	if (optind == argc)
		return usage_error(argv[0], "name an interface");
	status = EXIT_SUCCESS;
	client_sweep();
	for (int i = optind; i < argc; i++) {
		if (detach(argv[i], &error)) {
			log_error("%s", error.text);
			status = EXIT_FAILURE;
		}
	}
	return status;
}
