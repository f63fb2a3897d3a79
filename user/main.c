// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "host/capabilities.h"

static int command_help(int argc, char **argv);

static const struct command {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *arguments;
	const char *summary;
} commands[] = {
	{"attach", command_attach, "IFACE...", "start answering, or change the options in place"},
	{"detach", command_detach, "IFACE...", "stop answering"},
	{"reload", command_reload, "[IFACE...]", "read the configuration and proxy files again"},
	{"status", command_status, "[IFACE...]", "show mode, names, policy and health"},
	{"stats", command_stats, "[IFACE...]", "count queries by type, outcome and path"},
	{"monitor", command_monitor, "IFACE", "print a line for each query"},
	{"query", command_query, "TARGET", "ask an address, a group or a name who it is"},
	{"scan", command_scan, "[IFACE]", "list the nodes on a link"},
	{"resolve", command_resolve, "NAME", "print an address of the node with this name"},
	{"help", command_help, "[COMMAND]", "show this, or a command's options"},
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

static int run(int argc, char **argv)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(argv[0], commands[i].name) == 0)
			return commands[i].run(argc, argv);
	if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0)
		return command_help(1, argv);
	if (strcmp(argv[0], "--version") == 0 || strcmp(argv[0], "-V") == 0) {
		puts("nixdp " NIXDP_VERSION);
		return EXIT_SUCCESS;
	}
	log_error("unknown command '%s' (see 'nixdp --help')", argv[0]);
	return EXIT_USAGE;
}

static bool asks(const char *command)
{
	return strcmp(command, "query") == 0 || strcmp(command, "scan") == 0 ||
	       strcmp(command, "resolve") == 0;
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
	if (!asks(argv[1]) && capabilities_forgo_raw(&error)) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	status = run(argc - 1, argv + 1);
	if (fflush(stdout) || ferror(stdout)) {
		log_error("cannot write to standard output");
		return EXIT_FAILURE;
	}
	return status;
}
