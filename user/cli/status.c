// SPDX-License-Identifier: MIT
#include "cli/status.h"

#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/json.h"
#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "base/messages.h"
#include "cli/commands.h"
#include "supervisor/process.h"

enum {
	/* With these, a check ends within a second. */
	CHECK_MS = 800,
	KILL_MS = 50,
	HURRY_AFTER_MS = 150,
	LINKS_NAMED_MAX = 3,
};

static const char help[] =
	"Examples:\n"
	"  nixdp status            a line for each interface, and what needs a look\n"
	"  nixdp status eth0       all about one\n"
	"  nixdp status --check    one line and an exit status, for a probe\n\n"
	"Usage: nixdp status [IFACE...] [--verbose | --json | --check]\n\n"
	"Show the health, mode, names and settings of attached interfaces: in detail for one,\n"
	"and as a summary for several. An IFACE may be a quoted pattern. Exits 1 if one is\n"
	"failing, but an inactive interface that --all or a pattern selected does not count.\n\n"
	"  -v, --verbose  give the detail for each\n"
	"      --json     print JSON\n"
	"      --check    within a second, exit 0 only if some interface answers and none fails\n"
	"  -h, --help     show this\n";

enum form {
	FORM_BY_COUNT,
	FORM_DETAIL,
	FORM_JSON,
	FORM_CHECK,
};

struct reader {
	enum form form;
	struct host_status host;
	bool failing; /* some link that is attached */

	/* For a check. */
	uint64_t started_ms;
	pid_t sound_worker; /* it and its supervisor have responded */
	size_t skipped;
};

static void add_row(struct host_status *host, const struct status_row *row)
{
	host->rows = grow(host->rows, host->count, sizeof(*row));
	host->rows[host->count++] = *row;
	host->by_health[row->status.health]++;
}

static void count_answers(struct link_files *files, struct status_row *row)
{
	struct ni_counters xdp, control;

	row->counted = link_files_read_counters(files, &xdp, &control, IGNORE_ERROR) == 0;
	for (enum ni_kind kind = 0; row->counted && kind < NI_KIND_COUNT; kind++)
		row->answered += *ni_counter(&xdp, kind, NI_ANSWERED) +
				 *ni_counter(&control, kind, NI_ANSWERED);
}

/* A thousand links take too long. One of a pattern can't fail while its processes are sound. */
static bool may_skip(const struct reader *reader, const struct link_files *files)
{
	return reader->form == FORM_CHECK && clock_ms() - reader->started_ms >= HURRY_AFTER_MS &&
	       reader->host.by_health[HEALTH_OK] && files->record.by_pattern &&
	       files->record.worker_pid == reader->sound_worker && link_files_is_alive(files);
}

static int read_link(struct link_files *files, const struct link *link, void *context,
		     struct error *error)
{
	struct reader *reader = context;
	struct status_row row = {.link = *link};

	(void)error;
	if (may_skip(reader, files)) {
		reload_keep_worse(&reader->host.reload, &files->record.reload);
		reader->skipped++;
		return 0;
	}
	if (client_status(files, link, reader->form == FORM_CHECK ? TIMEOUT_BRIEF : TIMEOUT_FULL,
			  &row.status))
		return NOT_ATTACHED;
	row.named = !files->record.by_pattern &&
		    !selector_has(&reader->host.sets.followed, SELECT_NAME, link->name);
	reload_keep_worse(&reader->host.reload, &files->record.reload);
	reader->host.has_old_release |= files->record.format < RECORD_FORMAT;
	reader->failing |= row.status.failing;
	if (!row.status.failing)
		reader->sound_worker = files->record.worker_pid;
	if (reader->form == FORM_BY_COUNT)
		count_answers(files, &row);
	add_row(&reader->host, &row);
	return 0;
}

/* Returns the exit status, as far as the messages that it has logged decide that. */
static int read_host(struct reader *reader, struct link_selection *selection)
{
	struct host_status *host = &reader->host;
	int status = sets_summarize(&host->sets, selection_patterns(selection))
			     ? EXIT_FAILURE
			     : visit_links(selection, read_link, reader);

	for (size_t i = 0; i < host->sets.unserved_count; i++)
		add_row(host, &(struct status_row){{.health = HEALTH_UNSERVED, .failing = true},
						   .link = host->sets.unserved[i]});
	sets_summary_log(&host->sets);
	if (selection_is_all(selection) && !sets_tell_of_waits())
		status = EXIT_FAILURE;
	return status;
}

static void free_host(struct host_status *host)
{
	for (size_t i = 0; i < host->count; i++)
		json_decref(host->rows[i].status.json);
	free(host->rows);
	sets_summary_free(&host->sets);
}

static void print_json(const struct host_status *host)
{
	json_t *all = json_array();

	for (size_t i = 0; i < host->count && host->rows[i].status.json; i++)
		json_array_append(all, host->rows[i].status.json);
	print_json_line(all);
	json_decref(all);
}

static void print_details(const struct host_status *host)
{
	for (size_t i = 0; i < host->count && host->rows[i].status.json; i++) {
		if (i)
			putchar('\n');
		status_print_detail(host->rows[i].status.json);
	}
}

static int show(struct link_selection *selection, enum form form)
{
	struct reader reader = {.form = form};
	struct host_status *host = &reader.host;
	int status;

	log_hold();
	status = read_host(&reader, selection);
	if (host->sets.reload.error[0] && !host->reload.error[0])
		log_link(LOG_WARNING, NULL, RELOAD_FAILED ": %s", host->sets.reload.error);
	if (form == FORM_JSON)
		print_json(host);
	else if (form == FORM_BY_COUNT && host->count > 1)
		status_print_summary(host);
	else if (host->count > host->by_health[HEALTH_UNSERVED])
		print_details(host);
	else if (status == EXIT_SUCCESS && !selection->met_strays)
		puts(NOTHING_ATTACHED);
	fflush(stdout);
	log_flush();
	free_host(host);
	return reader.failing ? EXIT_FAILURE : status;
}

/* --check */

struct verdict {
	int status;
	struct string text;
};

static struct string first_complaint;

static void keep_complaint(int priority, const char *text)
{
	static int worst = LOG_INFO;

	if (priority < worst) {
		worst = priority;
		string_set(&first_complaint, "%s", text);
	}
}

static struct verdict judge(struct link_selection *selection)
{
	struct reader reader = {.form = FORM_CHECK, .started_ms = clock_ms()};
	const struct host_status *host = &reader.host;
	struct verdict verdict = {EXIT_FAILURE, {""}};
	struct messages failing = {0};
	int status = read_host(&reader, selection);

	for (const struct status_row *row = host->rows; row < host->rows + host->count; row++)
		if (row->status.failing)
			messages_add(&failing, 0, row->link.name, health_names[row->status.health]);
	for (size_t i = 0; i < failing.count; i++)
		string_append(&verdict.text, "; ", "%s %s %s",
			      message_links(&failing.items[i], LINKS_NAMED_MAX).text,
			      failing.items[i].link_count > 1 ? "are" : "is",
			      failing.items[i].text);
	if (!failing.count && status == EXIT_SUCCESS && host->by_health[HEALTH_OK])
		verdict.status = EXIT_SUCCESS;
	if (!failing.count && status != EXIT_SUCCESS)
		verdict.text = first_complaint;
	else if (!host->count)
		string_set(&verdict.text, "%s",
			   selection->met_strays ? first_complaint.text : NOTHING_ATTACHED);
	else if (!failing.count)
		string_set(&verdict.text, "answering on %s%zu of %zu link%s",
			   reader.skipped ? "at least " : "", host->by_health[HEALTH_OK],
			   host->count + reader.skipped,
			   host->count + reader.skipped == 1 ? "" : "s");
	if (host->reload.error[0] || host->sets.reload.error[0])
		string_append(&verdict.text, "; ", "the last reload failed");
	messages_free(&failing);
	free_host(&reader.host);
	return verdict;
}

/* A child does the work, since no signal ends a wait for the kernel's lock on all links. */
static struct verdict judge_in_time(int argc, char **argv)
{
	struct verdict verdict = {EXIT_FAILURE, {""}};
	struct link_selection selection = {0};
	struct error error;
	pid_t child = -1;
	int ends[2];

	if ((pipe(ends) && fail_errno(&error, "no pipe for it")) ||
	    (child = process_fork(&error)) < 0) {
		string_set(&verdict.text, "cannot start the check: %s", error.text);
		return verdict;
	}
	if (!child) {
		close(ends[0]);
		process_leave_streams();
		log_to_function(keep_complaint);
		verdict = selection_parse(&selection, argc, argv) == GO_ON
				  ? judge(&selection)
				  : (struct verdict){EXIT_USAGE, first_complaint};
		_exit(write(ends[1], &verdict, sizeof(verdict)) < 0);
	}
	close(ends[1]);
	if (!wait_readable(ends[0], CHECK_MS)) {
		kill(child, SIGKILL);
		string_set(&verdict.text, "no result within %d ms; 'nixdp status' waits longer",
			   CHECK_MS);
	} else if (read(ends[0], &verdict, sizeof(verdict)) != sizeof(verdict)) {
		verdict = (struct verdict){EXIT_FAILURE, {"the check ended with no result"}};
	}
	waitpid(child, NULL, wait_readable(ends[0], KILL_MS) ? 0 : WNOHANG);
	close(ends[0]);
	return verdict;
}

static int check(int argc, char **argv)
{
	struct verdict verdict = judge_in_time(argc, argv);
	char safe[TEXT_ESCAPED_SIZE(STRING_SIZE)];

	if (verdict.status == EXIT_USAGE)
		log_error("%s", verdict.text.text);
	else
		printf("%s: %s\n", verdict.status == EXIT_SUCCESS ? "ok" : "failing",
		       text_escape(safe, sizeof(safe), verdict.text.text,
				   strlen(verdict.text.text)));
	return verdict.status;
}

int command_status(int argc, char **argv)
{
	bool verbose = false, json = false, checks = false;
	const struct command_option options[] = {
		{"verbose", 'v', &verbose, NULL},
		{"json", .target = &json},
		{"check", .target = &checks},
		{0},
	};
	int status = parse_options(argc, argv, options, help);
	struct link_selection selection = {0};

	if (status != GO_ON)
		return status;
	if (checks && (json || verbose))
		return usage_error(argv[0], "--check prints one line, so it takes no %s",
				   json ? "--json" : "--verbose");
	if (checks)
		return check(argc, argv);
	status = selection_parse(&selection, argc, argv);
	if (status == GO_ON)
		status = show(&selection, json ? FORM_JSON : verbose ? FORM_DETAIL : FORM_BY_COUNT);
	selector_free(&selection.patterns);
	return status;
}
