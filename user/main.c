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
	bool asks; /* so it may use a CAP_NET_RAW that setcap gave */
} commands[] = {
	{"attach", command_attach, "IFACE...", "start answering, or change the options in place",
	 false},
	{"detach", command_detach, "IFACE...", "stop answering", false},
	{"reload", command_reload, "[IFACE...]", "read the configuration and proxy files again",
	 false},
	{"status", command_status, "[IFACE...]", "show mode, names, policy and health", false},
	{"stats", command_stats, "[IFACE...]", "count queries by type, outcome and path", false},
	{"monitor", command_monitor, "IFACE", "print a line for each query", false},
	{"query", command_query, "TARGET", "ask an address, a group or a name who it is", true},
	{"scan", command_scan, "[IFACE]", "list the nodes on a link", true},
	{"resolve", command_resolve, "NAME", "print an address of the node with this name", true},
	{"help", command_help, "[COMMAND]", "show this, or a command's options", false},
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

	if (!(command && command->asks) && capabilities_drop_raw(&error)) {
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
	int status;

	if (argc < 2) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	status = run(argc - 1, argv + 1);
	if (fflush(stdout) || ferror(stdout)) {
		log_error("cannot write to standard output");
		return EXIT_FAILURE;
	}
	return status;
}
