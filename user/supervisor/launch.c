// SPDX-License-Identifier: MIT
#include "supervisor/launch.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "base/messages.h"
#include "base/text.h"
#include "host/link.h"
#include "ipc/sweep.h"
#include "supervisor/process.h"
#include "supervisor/rights.h"
#include "supervisor/service.h"
#include "supervisor/supervisor.h"
#include "supervisor/tasks.h"

enum {
	LINKS_NAMED_MAX = 40,
};

/* A link that was named and exists. */
struct target {
	struct link link;
	struct profile *profile; /* held from the check on, so that its proxy file is read once */
	bool attached;
};

struct start {
	struct launch *launch;
	struct set *set;
	struct target *targets;
	size_t target_count;
	int command; /* a socket that closes when the command ends, or -1 in the foreground */
};

/* What a supervisor in the background tells the command that started it. */
struct start_report {
	int status;
	bool stays;
};

static int add_target(struct start *start, const char *name, struct error *error)
{
	struct launch *launch = start->launch;
	struct link link;

	if (launch->follow && !selector_matches(&launch->selector, SELECT_EXCEPT, name))
		selector_add(&launch->selector, SELECT_NAME, name);
	if (link_by_name(&link, name, error)) {
		if (!launch->follow || errno != ENODEV)
			return -1;
		return pattern_check(name, error) ? fail_within(error, "'%s'", name) : 0;
	}
	for (size_t i = 0; i < start->target_count; i++)
		if (start->targets[i].link.index == link.index)
			return 0;
	start->targets[start->target_count++].link = link;
	return 0;
}

static int drop_exceptions(struct start *start, struct error *error)
{
	const struct inventory *links = &start->set->common.links;
	bool *excepted = selector_exceptions(&start->set->selector, links);
	size_t kept = 0;

	for (size_t i = 0; i < start->target_count; i++) {
		const struct link *link = inventory_link(links, start->targets[i].link.index);

		if (!link || !excepted[link - links->links])
			start->targets[kept++] = start->targets[i];
	}
	free(excepted);
	start->target_count = kept;
	return kept || selector_is_open(&start->set->selector)
		       ? 0
		       : fail(error, "--exclude leaves out every interface that is named");
}

static struct profile *check_settings(struct set *set, const struct link_names *link,
				      struct error *error)
{
	struct profile *profile = profile_get(&set->common.profiles, link, error);

	if (profile && rights_check(&profile->settings, error)) {
		profile_put(profile);
		return NULL;
	}
	return profile;
}

/* Of the links that are yet to come, as far as they are known. */
static int check_selector(struct set *set, struct error *error)
{
	for (size_t i = 0; i < set->selector.count; i++) {
		const struct selector_item *item = &set->selector.items[i];
		struct profile *profile;

		if (selector_item_narrows(item))
			continue;
		profile = check_settings(
			set,
			item->kind == SELECT_NAME ? &(struct link_names){.name = item->word} : NULL,
			error);
		if (!profile)
			return -1;
		profile_put(profile);
	}
	return 0;
}

/* Finds all that is wrong with the command before anything is changed. */
static int check(struct start *start, struct error *error)
{
	struct launch *launch = start->launch;

	for (size_t i = 0; i < launch->name_count; i++)
		if (add_target(start, launch->names[i], error))
			return -1;
	start->set = supervisor_open(launch->flags, &launch->selector, error);
	if (!start->set || drop_exceptions(start, error))
		return -1;
	for (size_t i = 0; i < start->target_count; i++) {
		struct target *target = &start->targets[i];

		if (link_check_not_port(&target->link, error))
			return -1;
		target->profile = check_settings(
			start->set,
			&(struct link_names){target->link.name, NULL, target->link.index}, error);
		if (!target->profile)
			return -1;
	}
	return check_selector(start->set, error);
}

void launch_print(struct messages *messages)
{
	char safe[TEXT_ESCAPED_SIZE(STRING_SIZE)];

	for (size_t i = 0; i < messages->count; i++) {
		struct string links = message_links(&messages->items[i], LINKS_NAMED_MAX);
		const char *lead = links.text[0] ? ": " : "";
		char *rest = messages->items[i].text;

		fputs(text_escape(safe, sizeof(safe), links.text, strlen(links.text)), stdout);
		for (const char *line; (line = strsep(&rest, "\n")); lead = "  ")
			printf("%s%s\n", lead, text_escape(safe, sizeof(safe), line, strlen(line)));
	}
	fflush(stdout);
	messages_free(messages);
}

static void welcome(struct served_link *served, const struct warnings *warnings)
{
	supervisor_watch(served);
	for (size_t i = 0; i < warnings->count; i++)
		log_link(LOG_WARNING, served->link.name, "%s", warnings->items[i].text);
}

/* Where only some links in a mode answer, they are listed together, and the warnings tell which. */
static const char *verb_for(const struct set *set, const struct served_link *served)
{
	for (size_t i = 0; i < set->served_count; i++)
		if (set->served[i]->facts->attachment.mode == served->facts->attachment.mode &&
		    set->served[i]->inactive != served->inactive)
			return "attached in";
	return served_verb(served);
}

/* Of the links that are to stay. */
static void print_modes(const struct set *set)
{
	struct messages modes = {0};
	struct string words;

	for (size_t i = 0; i < set->served_count; i++) {
		const struct served_link *served = set->served[i];

		if (served->tasks[TASK_DETACH])
			continue;
		words = attachment_describe(&served->facts->attachment, verb_for(set, served));
		messages_add(&modes, LOG_INFO, served->link.name, words.text);
	}
	selector_describe(&set->selector, &words);
	if (!set->served_count && words.text[0])
		messages_add(&modes, LOG_INFO, words.text, "waiting for a link to serve");
	launch_print(&modes);
}

/* A takeover can't be undone, so after the first it is better to finish, if that can be done. */
static bool is_interrupted(const struct start *start)
{
	if (supervisor_has_lost_worker())
		return true;
	if (!supervisor_is_told_to_stop() &&
	    (start->command < 0 || !wait_readable(start->command, 0)))
		return false;
	for (size_t i = 0; i < start->set->served_count; i++)
		if (!start->set->served[i]->fresh)
			return false;
	return true;
}

static int serve_targets(const struct start *start, bool attached)
{
	for (size_t i = 0; i < start->target_count; i++) {
		const struct link *link = &start->targets[i].link;
		struct warnings warnings;
		struct served_link *served;
		struct error error;

		if (start->targets[i].attached != attached)
			continue;
		if (is_interrupted(start))
			return -1;
		if (set_serve(start->set, link, true, true, &served, &warnings, &error)) {
			log_link(LOG_ERR, link->name, "%s", error.text);
			return -1;
		}
		welcome(served, &warnings);
	}
	return 0;
}

/* A new attachment can be undone and a takeover can't, so those come last. */
static int serve_named(const struct start *start)
{
	for (size_t i = 0; i < start->target_count; i++)
		start->targets[i].attached = link_files_peek(start->targets[i].link.index).attached;
	return serve_targets(start, false) || serve_targets(start, true) ? -1 : 0;
}

/* Tries each once, and fails only if that served none. */
static int serve_matches(const struct start *start)
{
	struct set *set = start->set;
	size_t failures = 0;

	set->reviewed_as_of = 0;
	set_review(set);
	while (failures < set->candidate_count) {
		struct warnings warnings;
		struct served_link *served;

		if (is_interrupted(start))
			return -1;
		served = set_try(set, &set->candidates[failures], true, &warnings);
		if (served)
			welcome(served, &warnings);
		else
			failures++;
	}
	if (!failures || set->served_count)
		return 0;
	log_error("no link could be served");
	return -1;
}

/* They would only wait for links that this set takes first, and keep those that it excludes. */
static void replace_older_sets(const struct set *set)
{
	struct set_file *others;
	struct error error;
	size_t count;

	set_files_list(&others, &count, &error);
	for (size_t i = 0; i < count; i++)
		if (selector_replaces(&set->selector, &others[i].selector) &&
		    client_shrink_set(&others[i], REQUEST_CLOSE, NULL, &error))
			log_warning("%s", error.text);
	set_files_free(others, count);
	for (size_t i = 0; i < set->candidate_count; i++)
		if (set->candidates[i].held &&
		    !link_files_peek(set->candidates[i].link.index).served)
			log_link(LOG_WARNING, set->candidates[i].link.name,
				 "not served, now that the earlier set has ended");
}

/* One that was attached before keeps its new settings, unless it would end with this process. */
static void undo(const struct start *start)
{
	struct set *set = start->set;

	set_close(set, start->launch->foreground);
	for (size_t i = 0; i < set->served_count; i++)
		set->served[i]->tasks[TASK_DETACH] |= set->served[i]->fresh;
}

static void print_notes(struct set *set)
{
	struct notes notes = {0};

	set_note_selection(set, &notes);
	for (size_t i = 0; i < set->served_count; i++)
		set_note_link(set, set->served[i], &notes);
	set->told_of_guests = notes_have(&notes, note_on_guests);
	notes_log(&notes);
	notes_free(&notes);
}

/* In the foreground, a signal is the usual way to end. */
static int give_up(const struct start *start)
{
	undo(start);
	if (!supervisor_is_told_to_stop())
		return EXIT_FAILURE;
	if (start->launch->foreground)
		return EXIT_SUCCESS;
	log_error("the supervisor process was told to stop while it was starting");
	return EXIT_FAILURE;
}

/* Returns the exit status. It succeeds only if every link that was announced is still served. */
static int serve(const struct start *start)
{
	struct set *set = start->set;

	set_review(set);
	set->common.link_count += start->target_count;
	if (serve_named(start) || serve_matches(start) || supervisor_has_lost_worker()) {
		int status = give_up(start);

		print_modes(set);
		return status;
	}
	replace_older_sets(set);
	print_modes(set);
	print_notes(set);
	supervisor_settle();
	return supervisor_has_lost_worker() || supervisor_is_told_to_stop() ? give_up(start)
									    : EXIT_SUCCESS;
}

static struct start_report start_up(struct launch *launch, int command)
{
	struct start start = {launch,
			      .targets = allocate(launch->name_count, sizeof(struct target)),
			      .command = command};
	struct start_report report = {EXIT_FAILURE, false};
	struct error error;
	int lock = -1;

	if (check(&start, &error) == 0) {
		sweep_all();
		lock = set_files_lock(&error);
	}
	if (lock < 0 || supervisor_register(&error)) {
		log_error("%s", error.text);
	} else {
		log_hold();
		report.status = serve(&start);
		supervisor_finish_start();
		log_flush();
		report.stays = !supervisor_is_done();
		/* No failure, since that would say that the host does not answer. */
		if (descriptors_flush_output(&error))
			log_warning("%s", error.text);
	}
	set_files_unlock(lock);
	for (size_t i = 0; i < start.target_count; i++)
		profile_put(start.targets[i].profile);
	free(start.targets);
	if (report.stays && launch->foreground)
		service_report_ready(start.set->common.loop);
	if (report.stays && !launch->foreground) {
		log_to_syslog();
		process_leave_streams();
		log_hold();
		for (size_t i = 0; i < start.set->served_count; i++)
			served_log_mode(start.set->served[i], NULL, NULL);
		log_flush();
	}
	return report;
}

static int supervise_here(struct launch *launch)
{
	struct start_report report = start_up(launch, -1);

	if (!report.stays)
		return report.status;
	return supervisor_run();
}

/* It prints as the command would, until it has started. */
static int supervise_in_child(struct launch *launch, int parent)
{
	struct start_report report;

	process_close_others(&parent, 1);
	setsid();
	report = start_up(launch, parent);
	send(parent, &report, sizeof(report), MSG_NOSIGNAL);
	close(parent);
	return report.stays ? supervisor_run() : report.status;
}

int launch(struct launch *launch)
{
	struct start_report report = {EXIT_FAILURE, false};
	struct error error;
	pid_t pid = -1;
	int ends[2], status = 0;
	bool reported;

	process_tidy();
	if (launch->foreground) {
		service_begin();
		return supervise_here(launch);
	}
	if ((socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) &&
	     fail_errno(&error, "no socket for it")) ||
	    (pid = process_fork(&error)) < 0) {
		log_error("cannot start the supervisor: %s", error.text);
		return EXIT_FAILURE;
	}
	if (!pid)
		_exit(supervise_in_child(launch, ends[1]));
	close(ends[1]);
	reported = recv(ends[0], &report, sizeof(report), 0) == sizeof(report);
	close(ends[0]);
	if (!report.stays)
		waitpid(pid, &status, 0);
	if (!reported)
		log_error(
			"the supervisor process ended while it was starting (%s); attach again, or detach",
			WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it exited");
	return report.status;
}
