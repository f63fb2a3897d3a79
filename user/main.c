// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/descriptors.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "host/capabilities.h"

/* The spare descriptors that a command must find. The supervisor and the querier ask for more. */
enum {
	TO_LOOK = 6,
	TO_LOAD = 18, /* a program */
};

static int command_help(int argc, char **argv);

static const struct command {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *arguments;
	const char *summary;
	bool asks; /* so it may use a CAP_NET_RAW that setcap gave */
	int descriptors;
} commands[] = {
	{"attach", command_attach, "IFACE...", "start answering, or change the options in place",
	 false, TO_LOAD},
	{"detach", command_detach, "IFACE...", "stop answering", false, 0},
	{"reload", command_reload, "[IFACE...]", "read the configuration and proxy files again",
	 false, TO_LOOK},
	{"status", command_status, "[IFACE...]", "show health, mode, names and settings", false,
	 TO_LOOK},
	{"stats", command_stats, "[IFACE...]", "count queries by type, outcome and path", false,
	 TO_LOOK},
	{"monitor", command_monitor, "[IFACE...]", "print a line for each query", false, TO_LOOK},
	{"query", command_query, "TARGET...", "ask an address, a group or a name who it is", true,
	 TO_LOOK},
	{"scan", command_scan, "[IFACE...]", "list the nodes on a link, or what has changed", true,
	 TO_LOOK},
	{"resolve", command_resolve, "NAME", "print an address of the node with this name", true,
	 TO_LOOK},
	{"help", command_help, "[COMMAND]", "show this, or a command's options", false, 0},
};

static void print_usage(FILE *out)
{
	fputs("Usage: nixdp COMMAND [ARGUMENTS]\n\n"
	      "Answer and ask IPv6 Node Information Queries (RFC 4620).\n\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-8s%-12s%s\n", commands[i].name, commands[i].arguments,
			commands[i].summary);
	fputs("\nSee 'nixdp COMMAND --help', 'nixdp --version' and nixdp(8).\n", out);
}

static const struct command *find_command(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(name, commands[i].name) == 0)
			return &commands[i];
	return NULL;
}

static int run(int argc, char **argv)
{
	const struct command *command = find_command(argv[0]);
	struct error error;

	if ((!(command && command->asks) && capabilities_drop_raw(&error)) ||
	    (command && descriptors_check(command->descriptors, &error))) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	if (command)
		return command->run(argc, argv);
	if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0)
		return command_help(1, argv);
	if (strcmp(argv[0], "--version") == 0 || strcmp(argv[0], "-V") == 0) {
		puts("nixdp " NIXDP_VERSION);
		return EXIT_SUCCESS;
	}
	if (argv[0][0] == '-')
		log_error("a command must come before %s (see 'nixdp --help')", argv[0]);
	else
		log_error("unknown command '%s' (see 'nixdp --help')", argv[0]);
	return EXIT_USAGE;
}

static int command_help(int argc, char **argv)
{
	if (argc > 1 && argv[1][0] != '-')
		return run(2, (char *[]){argv[1], "--help", NULL});
	print_usage(stdout);
	return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
	struct error error;
	int status;

	if (argc < 2) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	descriptors_prepare();
	json_prepare();
	status = run(argc - 1, argv + 1);
	if (descriptors_flush_output(&error)) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	return status;
}
