// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "base/json.h"
#include "cli/commands.h"
#include "cli/links.h"

enum {
	LIST_ITEMS_MAX = 16,
	SECONDS_PER_MINUTE = 60,
	SECONDS_PER_HOUR = 3600,
	SECONDS_PER_DAY = 86400,
};

static const char help[] =
	"Usage: nixdp status [IFACE...] [--json]\n\n"
	"Show the mode, names, groups, addresses, policy and health of attached interfaces.\n"
	"Exits 1 if one is not answering, unless it is merely inactive and a pattern took it.\n\n"
	"  --json      print JSON\n"
	"  -h, --help  show this\n";

/* The strings in a status were made safe to print by ipc/report.h. */
static const char *text(const json_t *object, const char *key)
{
	const char *value = json_string_value(json_object_get(object, key));

	return value ? value : "";
}

static long long number(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static void print_key(const char *indent, const char *key)
{
	const char *plain = getenv("NO_COLOR");
	bool bold = isatty(STDOUT_FILENO) && !(plain && *plain);

	printf("%s%s%s%s: ", indent, bold ? "\033[1m" : "", key, bold ? "\033[0m" : "");
}

static void print_list(const char *key, const json_t *list)
{
	size_t count = json_array_size(list);

	print_key("  ", key);
	for (size_t i = 0; i < count && i < LIST_ITEMS_MAX; i++) {
		const json_t *item = json_array_get(list, i);

		printf("%s%s%s%s", i ? ", " : "",
		       json_is_string(item) ? json_string_value(item) : text(item, "address"),
		       json_is_true(json_object_get(item, "temporary")) ? " (temporary)" : "",
		       json_is_true(json_object_get(item, "deprecated")) ? " (deprecated)" : "");
	}
	if (count > LIST_ITEMS_MAX)
		printf(", and %zu more", count - LIST_ITEMS_MAX);
	puts(count ? "" : "(none)");
}

static void print_rate(const json_t *policy, const char *key, const char *after)
{
	if (number(policy, key))
		printf("%lld/s %s", number(policy, key), after);
	else
		printf("none %s", after);
}

static void print_policy(const json_t *policy)
{
	print_list("allow", json_object_get(policy, "allow"));
	if (json_array_size(json_object_get(policy, "deny")))
		print_list("deny", json_object_get(policy, "deny"));
	if (json_array_size(json_object_get(policy, "hide")))
		print_list("hide", json_object_get(policy, "hide"));
	print_key("  ", "refuse");
	puts(text(policy, "refuse"));
	print_list("qtypes", json_object_get(policy, "qtypes"));
	print_key("  ", "privacy addresses");
	puts(text(policy, "privacy_addresses"));
	print_key("  ", "rate limit");
	print_rate(policy, "rate_limit", "in all, ");
	print_rate(policy, "source_rate_limit", "for one source\n");
	print_key("  ", "multicast");
	printf("%s, delayed up to %lld ms\n", text(policy, "multicast"),
	       number(policy, "multicast_delay_ms"));
	print_key("  ", "dialect");
	printf("%s%s\n", text(policy, "dialect"),
	       json_is_true(json_object_get(policy, "icmp4")) ? ", and RFC 1788" : "");
}

static void print_machinery(const json_t *status)
{
	const json_t *maps = json_object_get(status, "maps");
	long long up = number(status, "uptime_seconds");

	print_key("  ", "mode");
	printf("%s (%s)\n", text(status, "mode"), text(status, "mode_reason"));
	/* An instance of an earlier release does not say. */
	if (*text(status, "mode_cost")) {
		print_key("  ", "cost");
		printf("%s%s%s\n", text(status, "mode_cost"),
		       *text(status, "native_hint") ? "; " : "", text(status, "native_hint"));
	}
	print_key("  ", "fast path");
	fputs(text(status, "fast_path"), stdout);
	if (json_is_object(maps))
		printf(", program %lld (%s), %lld of %lld addresses", number(status, "program_id"),
		       text(status, "attachment"), number(maps, "addresses"),
		       number(maps, "capacity"));
	if (number(maps, "uncached"))
		printf(", %lld left to the control plane", number(maps, "uncached"));
	putchar('\n');
	print_key("  ", "control plane");
	printf("supervisor %lld, worker %lld as %s, up %lldd %02lld:%02lld:%02lld\n",
	       number(status, "supervisor_pid"), number(status, "worker_pid"), text(status, "user"),
	       up / SECONDS_PER_DAY, up % SECONDS_PER_DAY / SECONDS_PER_HOUR,
	       up % SECONDS_PER_HOUR / SECONDS_PER_MINUTE, up % SECONDS_PER_MINUTE);
}

static void print_files(const json_t *status)
{
	const json_t *proxy = json_object_get(status, "proxy");

	if (*text(status, "config")) {
		print_key("  ", "config");
		puts(text(status, "config"));
	}
	if (json_is_object(proxy)) {
		print_key("  ", "proxy");
		printf("%s (nodes: %lld)\n", text(proxy, "file"), number(proxy, "nodes"));
	}
}

static void print_status(const json_t *status)
{
	const json_t *warnings = json_object_get(status, "warnings");

	print_key("", "interface");
	puts(text(status, "interface"));
	print_key("  ", "health");
	puts(text(status, "health"));
	for (size_t i = 0; i < json_array_size(warnings); i++) {
		print_key("  ", "warning");
		puts(json_string_value(json_array_get(warnings, i)));
	}
	if (!json_object_get(status, "mode"))
		return;
	print_machinery(status);
	print_list("names", json_object_get(status, "names"));
	print_list("groups", json_object_get(status, "groups"));
	print_list("addresses", json_object_get(status, "addresses"));
	print_policy(json_object_get(status, "policy"));
	print_files(status);
}

struct collection {
	json_t *all;
	bool unwell;
};

static int collect(struct link_files *files, const struct link *link, void *context,
		   struct error *error)
{
	json_t *status = client_status(files, link);
	struct collection *collection = context;

	(void)error;
	if (!status)
		return NOT_ATTACHED;
	/* A pattern takes spare ports and idle bridges too, of which nobody expects an answer. */
	if (!report_says(status, "health", "ok") &&
	    !(report_says(status, "health", "inactive") && files->record.by_pattern))
		collection->unwell = true;
	return json_array_append_new(collection->all, status);
}

int command_status(int argc, char **argv)
{
	bool json = false;
	int result = parse_plain_options(argc, argv, help, "json", &json);
	struct collection found = {0};

	if (result != GO_ON)
		return result;
	found.all = json_array();
	result = visit_links(&argv[optind], (size_t)(argc - optind), collect, &found);
	for (size_t i = 0; i < json_array_size(found.all) && !json; i++) {
		if (i)
			putchar('\n');
		print_status(json_array_get(found.all, i));
	}
	if (json)
		print_json_line(found.all);
	json_decref(found.all);
	if (optind == argc) {
		sets_warn_of_failures();
		sets_tell_of_waits();
	}
	return found.unwell ? EXIT_FAILURE : result;
}
