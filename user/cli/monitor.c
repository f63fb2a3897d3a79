// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <poll.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/messages.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "cli/sets.h"
#include "host/watcher.h"

enum {
	REVIEW_MS = 250,
};

static const char help[] =
	"Examples:\n"
	"  nixdp monitor                   watch every interface\n"
	"  nixdp monitor eth0              watch one\n"
	"  nixdp monitor 'veth*' --json    those that match, for a script\n\n"
	"Usage: nixdp monitor [IFACE...] [--json]\n\n"
	"Print a line for each query: time, interface, path, source, type, subject and outcome.\n"
	"It shows what XDP answers too, which tcpdump can't. An IFACE may be a quoted pattern.\n"
	"With one, or with no IFACE, it also follows the interfaces that come later.\n\n"
	"  --json      print one JSON object on each line\n"
	"  -h, --help  show this\n";

struct watched_link {
	struct link link;
	struct info_stream stream; /* closed after a failure, which has been told */
};

struct monitor {
	struct link_selection selection;
	bool json;
	bool several;            /* so each line names its link */
	struct watcher *watcher; /* with several */
	struct watched_link *links;
	size_t count;
	const char *greeting;
	enum timeout_length timeout;
	int status;
};

/* `link` is safe to print, and empty or followed by a blank. */
static void print_event(json_t *event, const char *link)
{
	const char *path, *source, *type, *outcome, *reason;
	char clock[sizeof("23:59:59")];
	json_t *subject;
	json_int_t lost;
	struct tm local = {0};
	double time;
	time_t whole;

	if (json_unpack(event, "{sI}", "lost", &lost) == 0)
		printf("%slost %lld events\n", link, (long long)lost);
	if (json_unpack(event, "{sF ss ss ss so ss ss}", "time", &time, "path", &path, "source",
			&source, "type", &type, "subject", &subject, "outcome", &outcome, "reason",
			&reason))
		return;
	whole = (time_t)time;
	localtime_r(&whole, &local);
	strftime(clock, sizeof(clock), "%T", &local);
	printf("%s.%06d %s%-7s %s %s %s: %s (%s)\n", clock,
	       (int)((time - (double)whole) * NS_PER_SECOND / NS_PER_US), link, path, source, type,
	       json_is_string(subject) ? json_string_value(subject) : "-", outcome, reason);
}

/* Returns false if a line makes no sense. */
static bool print_events(const struct monitor *monitor, struct watched_link *watched)
{
	json_t *event, *name = json_text(watched->link.name);
	struct string column = {""};
	enum read_result result;

	if (monitor->several)
		string_set(&column, "%s ", json_string_value(name));
	while ((result = client_read_event(&watched->stream, &event)) == READ_OK) {
		json_object_set(event, "interface", name);
		if (json_object_get(event, "reloaded"))
			log_link(LOG_INFO, watched->link.name, "reloaded; watching again");
		else if (monitor->json)
			print_json_line(event);
		else
			print_event(event, column.text);
		json_decref(event);
	}
	json_decref(name);
	return result != READ_INVALID;
}

static struct watched_link *find(const struct monitor *monitor, int index)
{
	for (size_t i = 0; i < monitor->count; i++)
		if (monitor->links[i].link.index == index)
			return &monitor->links[i];
	return NULL;
}

static void forget(struct monitor *monitor, struct watched_link *watched)
{
	client_close_info(&watched->stream);
	*watched = monitor->links[--monitor->count];
}

static int describe_failure(enum read_result result, struct error *error)
{
	if (result == READ_INVALID)
		return fail(
			error,
			"the worker sent a line that makes no sense, and can't be trusted; attach again");
	return fail(error, "the control plane %s; see 'nixdp status'",
		    result == READ_DEAD ? "has died" : "is not responding");
}

static int connect_link(struct link_files *files, const struct link *link, void *context,
			struct error *error)
{
	struct monitor *monitor = context;
	struct watched_link *watched = find(monitor, link->index);
	struct info_stream stream;
	json_t *welcome;
	enum read_result result =
		client_open_info(&stream, files, REQUEST_MONITOR, monitor->timeout, &welcome);
	bool admitted;

	if (result == READ_DETACHED)
		return NOT_ATTACHED;
	if (!watched) {
		monitor->links = grow(monitor->links, monitor->count, sizeof(*monitor->links));
		watched = &monitor->links[monitor->count++];
	}
	*watched = (struct watched_link){*link, {.fd = -1}};
	if (result != READ_OK)
		return describe_failure(result, error);
	admitted = json_is_true(json_object_get(welcome, "watching"));
	json_decref(welcome);
	if (!admitted) {
		client_close_info(&stream);
		return fail(error, "too many monitors are watching; end one first");
	}
	watched->stream = stream;
	log_link(LOG_INFO, link->name, "%s", monitor->greeting);
	/* Lines may have come with the welcome. */
	if (print_events(monitor, watched))
		return 0;
	client_close_info(&watched->stream);
	return describe_failure(READ_INVALID, error);
}

static void log_failure(struct monitor *monitor, const struct link *link, const struct error *error)
{
	log_link(LOG_ERR, link->name, "%s", error->text);
	monitor->status = EXIT_FAILURE;
}

static void read_link(struct monitor *monitor, struct watched_link *watched)
{
	bool open = client_receive(&watched->stream);
	struct link link = watched->link;
	struct error error;
	int result;

	if (open && print_events(monitor, watched))
		return;
	client_close_info(&watched->stream);
	monitor->greeting =
		"a new worker has it; watching again, and a few queries may have been missed";
	monitor->timeout = TIMEOUT_FULL;
	result = open ? describe_failure(READ_INVALID, &error)
		      : visit_link(&link, connect_link, monitor, &error);
	if (result == NOT_ATTACHED) {
		log_link(LOG_INFO, link.name, "detached");
		forget(monitor, watched);
	} else if (result) {
		log_failure(monitor, &link, &error);
	}
}

static bool is_wanted(const struct monitor *monitor, const struct link *link)
{
	const struct selector *patterns = selection_patterns(&monitor->selection);

	for (size_t i = 0; i < monitor->selection.name_count; i++)
		if (strcmp(monitor->selection.names[i], link->name) == 0)
			return true;
	return patterns && selector_admits(patterns, link->name);
}

/* Follows renames, finds new links, and tries the failed ones again. */
static void review(struct monitor *monitor)
{
	struct error error;
	size_t count;
	int *indexes;

	watcher_read(monitor->watcher, IGNORE_ERROR);
	link_files_list(&indexes, &count, IGNORE_ERROR);
	monitor->greeting = "watching";
	monitor->timeout = TIMEOUT_BRIEF;
	for (size_t i = 0; i < count; i++) {
		const struct link *link = watcher_link(monitor->watcher, indexes[i]);
		struct watched_link *watched = find(monitor, indexes[i]);

		if (link && watched)
			watched->link = *link;
		if (link && (!watched || watched->stream.fd < 0) && is_wanted(monitor, link) &&
		    visit_link(link, connect_link, monitor, &error) < 0 && !watched)
			log_failure(monitor, link, &error);
	}
	free(indexes);
}

static bool goes_on(const struct monitor *monitor)
{
	if (fflush(stdout))
		return false;
	for (size_t i = 0; i < monitor->count; i++)
		if (monitor->links[i].stream.fd >= 0)
			return true;
	return selection_patterns(&monitor->selection) && sets_take_more();
}

static void read_links(struct monitor *monitor)
{
	struct pollfd *polled = allocate(monitor->count, sizeof(*polled));
	size_t count = monitor->count;

	for (size_t i = 0; i < count; i++)
		polled[i] = (struct pollfd){monitor->links[i].stream.fd, POLLIN, 0};
	poll(polled, count, monitor->several ? REVIEW_MS : -1);
	/* Backwards, since the last takes the place of one that is forgotten. */
	for (size_t i = count; i-- > 0;)
		if (polled[i].revents)
			read_link(monitor, &monitor->links[i]);
	free(polled);
}

static int run(struct monitor *monitor)
{
	uint64_t next_review_ms = 0;
	struct error error;

	monitor->several = monitor->selection.name_count != 1 || monitor->selection.patterns.count;
	monitor->selection.may_match_nothing = sets_take_more();
	if (monitor->several && !(monitor->watcher = watcher_open(WATCH_LINKS, &error))) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	log_hold();
	monitor->status = visit_links(&monitor->selection, connect_link, monitor);
	if (!monitor->count && monitor->status == EXIT_SUCCESS) {
		monitor->status = goes_on(monitor) ? EXIT_SUCCESS : EXIT_FAILURE;
		log_link(monitor->status ? LOG_ERR : LOG_INFO, NULL,
			 monitor->status ? NOTHING_ATTACHED : "waiting for an interface to watch");
	}
	log_flush();
	for (; goes_on(monitor); read_links(monitor)) {
		if (!monitor->several || clock_ms() < next_review_ms)
			continue;
		review(monitor);
		log_flush();
		log_hold();
		next_review_ms = clock_ms() + REVIEW_MS;
	}
	log_flush();
	return monitor->status;
}

int command_monitor(int argc, char **argv)
{
	struct monitor monitor = {.greeting = "watching", .timeout = TIMEOUT_FULL};
	const struct command_option options[] = {{"json", .target = &monitor.json}, {0}};
	int status = parse_options(argc, argv, options, help);

	if (status == GO_ON)
		status = selection_parse(&monitor.selection, argc, argv);
	if (status == GO_ON)
		status = run(&monitor);
	while (monitor.count)
		forget(&monitor, monitor.links);
	free(monitor.links);
	if (monitor.watcher)
		watcher_close(monitor.watcher);
	selector_free(&monitor.selection.patterns);
	return status;
}
