// SPDX-License-Identifier: MIT
#include "supervisor/handover.h"

#include <unistd.h>

#include "base/log.h"
#include "fastpath/capacity.h"
#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "host/foreign_vlans.h"
#include "host/icmp_socket.h"
#include "host/link.h"
#include "supervisor/process.h"

enum {
	/* A predecessor that leaves a group which the kernel had forgotten takes ours with it. */
	PREDECESSOR_EXIT_MS = 5000,
};

/* What `served` will hold if all goes well. */
struct handover {
	struct served_link *served;
	enum trigger trigger;
	struct profile *profile;
	struct worker_process *worker;
	struct program *program;
	bool new_program;
	struct link_facts facts;
	struct hook_backup backup;
	bool touched_hooks;
};

/* The search visits every namespace, so it is spared where XDP is out of the question. */
static bool may_use_xdp(enum mode wanted, const struct link *link)
{
	return mode_is_xdp(wanted) ||
	       (wanted == MODE_AUTO && !link->loopback && (!link->kind[0] || link_is_bond(link)));
}

int plan_attachment(struct attachment *attachment, enum mode wanted, const struct link_files *files,
		    struct mode_input *input, struct error *error)
{
	struct error lack;

	if (files->attached)
		undo_log_read(&input->undo_log, link_files_hooks(files).undo_log);
	input->foreign_vlans =
		may_use_xdp(wanted, input->link) && foreign_vlans_exist(input->link->index);
	if (attachment_plan(attachment, wanted, input, error))
		return -1;
	if (geteuid() != 0 || process_check_privileges(true, &lack) == 0)
		return 0;
	if (process_check_privileges(false, error))
		return -1;
	while (attachment->mode != MODE_NONE) {
		*error = lack;
		if (attachment_step_down(attachment, error))
			return -1;
	}
	return 0;
}

/* It is only for measuring, so it hides nothing: a reload could end that. */
static int open_book(struct rulebook *book, const struct served_link *served,
		     const struct profile *profile, bool fresh, struct error *error)
{
	const struct inventory *host =
		common_host(served->common, served->link.index, fresh, error);
	struct node node = {host, .policy = &profile->settings.policy};

	if (!host)
		return -1;
	node.link = inventory_link(host, served->link.index);
	node.names =
		settings_names(&profile->settings, &served->common->hostname, &node.name_count);
	rulebook_init(book, &node);
	return 0;
}

bool handover_needs_room(const struct served_link *served)
{
	struct tables_usage usage;
	struct rulebook book;

	if (!served->program || open_book(&book, served, served->profile, true, IGNORE_ERROR))
		return false;
	usage = tables_measure(&book, false);
	rulebook_free(&book);
	return capacity_is_outgrown(&served->program->capacity, &usage);
}

static bool gets_large_maps(const struct served_link *served)
{
	return served->common->link_count <= LARGE_MAPS_MAX;
}

static int load_program(struct handover *next, struct error *error)
{
	const struct served_link *served = next->served;
	struct table_sizes capacity;
	struct rulebook book;

	if (open_book(&book, served, next->profile, false, error))
		return -1;
	capacity = capacity_plan(&book, gets_large_maps(served));
	rulebook_free(&book);
	next->program = program_load(next->facts.attachment.mode, &capacity,
				     next->profile->settings.policy.icmp4,
				     counters_fit(served->counters) ? served->counters : -1, error);
	next->new_program = next->program != NULL;
	return next->program ? 0 : -1;
}

/* One that counts elsewhere is not this attachment's: it came from another namespace. */
static bool counts_for(const struct program *program, const struct served_link *served)
{
	int fd = program_open_counters(program->fd);
	bool same = fd >= 0 && counters_id(fd) == counters_id(served->counters);

	close_if_open(fd);
	return same;
}

static bool keep_program(struct handover *next)
{
	const struct served_link *served = next->served;
	struct attachment *attachment = &next->facts.attachment;
	struct hook_position position = attachment->position;
	enum mode mode = attachment->mode;

	if (next->trigger == ON_GROWTH || served->counters < 0)
		return false;
	if (next->trigger != ON_NEW_WORKER)
		position = hook_find(served->link.index, &mode);
	if (position.program_id && mode == attachment->mode)
		next->program = program_adopt(position.program_id, mode);
	if (next->program && next->program->icmp4 == next->profile->settings.policy.icmp4 &&
	    counts_for(next->program, served)) {
		attachment->position = position;
		return true;
	}
	program_free(next->program);
	next->program = NULL;
	return false;
}

static int send_setup(const struct handover *next, struct error *error)
{
	const struct served_link *served = next->served;
	const struct profile *profile = next->profile;
	struct worker_request request = {WORKER_PREPARE, served->link.index, .facts = next->facts};
	int fds[LINK_FD_COUNT], result;

	request.setup = (struct link_setup){
		.profile = profile->id,
		.settings = profile->settings,
		.proxy_size = profile->proxy ? profile->proxy->size : 0,
		.capacity.source_sets = capacity_source_sets(gets_large_maps(served)),
		.new_program = next->new_program,
		.started_ms = served->started_ms,
	};
	for (size_t i = 0; i < LINK_FD_COUNT; i++)
		fds[i] = -1;
	fds[LINK_FD_STATE] = served->files.fd;
	fds[LINK_FD_INFO] = served->info_listener;
	fds[LINK_FD_IPV6] = served->sockets.ipv6;
	fds[LINK_FD_IPV4] = profile->settings.policy.icmp4 ? served->sockets.ipv4 : -1;
	fds[LINK_FD_PROXY] = profile->proxy ? profile->proxy->fd : -1;
	if (!next->program)
		return worker_ask(next->worker, &request, fds, NULL, error);
	request.setup.capacity = next->program->capacity;
	fds[LINK_FD_RING] = worker_ring(next->worker, error);
	if (fds[LINK_FD_RING] < 0 || program_share(next->program, &fds[LINK_FD_MAPS], error))
		return -1;
	result = worker_ask(next->worker, &request, fds, NULL, error);
	for (size_t i = LINK_FD_MAPS; i < LINK_FD_COUNT; i++)
		close(fds[i]);
	return result;
}

/* If the worker had hung, its successor gets a try. */
static int prepare_worker(const struct handover *next, struct error *error)
{
	uint64_t number = next->worker->number;

	if (send_setup(next, error) == 0)
		return 0;
	return next->worker->number == number ? -1 : send_setup(next, error);
}

static int attach_program(struct handover *next, struct error *error)
{
	struct hooks hooks = link_files_hooks(&next->served->files);
	struct attachment *attachment = &next->facts.attachment;

	if (!next->touched_hooks)
		next->backup = hook_back_up(&hooks);
	next->touched_hooks = true;
	if (hook_attach(&hooks, &next->served->common->links, attachment->mode, next->program,
			&attachment->position, error))
		return -1;
	program_set_attached(next->program, attachment->position.program_id);
	return 0;
}

static void drop_program(struct handover *next)
{
	program_free(next->program);
	next->program = NULL;
	next->new_program = false;
}

/* The mode can't be had. Only with these two triggers is the profile sure to be the file's. */
static int fail_mode(const struct handover *next, struct error *error)
{
	const struct link_names names = served_names(next->served);

	if (next->trigger <= ON_RELOAD && next->profile->settings.mode != MODE_AUTO)
		config_cite_mode(next->served->common->profiles.config, &names, error);
	return -1;
}

/* Ends with the worker prepared, and a program attached in the first mode that works. */
static int set_up_program(struct handover *next, struct error *error)
{
	struct attachment *attachment = &next->facts.attachment;

	while (attachment->mode != MODE_NONE && !keep_program(next)) {
		if (load_program(next, error) == 0) {
			if (prepare_worker(next, error))
				return -1;
			if (attach_program(next, error) == 0)
				return 0;
		}
		drop_program(next);
		/* Maps that are too small still beat none. */
		if (next->trigger >= ON_RESYNC || attachment_step_down(attachment, error))
			return fail_mode(next, error);
	}
	return prepare_worker(next, error);
}

static int plan(struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	const struct inventory *links = &served->common->links;
	struct mode_input input = {
		links,
		inventory_link(links, served->link.index),
		.unsettled = !served->named && !served->link.up &&
			     served->facts.attachment.mode != MODE_NATIVE,
		.split_headers = served->split_headers,
	};

	if (!input.link ||
	    served->generation != watcher_generation(served->common->watcher, served->link.index))
		return fail(error, "the interface has gone");
	/* A move to XDP might restart the NIC, at a moment that nobody chose. */
	if (next->trigger >= ON_RESYNC)
		return 0;
	served->mode_checked_as_of =
		watcher_stack_changes(served->common->watcher, served->link.index);
	if (plan_attachment(&next->facts.attachment, next->profile->settings.mode, &served->files,
			    &input, error))
		return fail_mode(next, error);
	next->facts.foreign_vlans = input.foreign_vlans;
	return 0;
}

static int open_sockets(const struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	struct raw_sockets *sockets = &served->sockets;
	bool icmp4 = next->profile->settings.policy.icmp4;

	if (next->trigger == ON_ATTACH) {
		served->control_listener = control_socket(OF_SUPERVISOR, error);
		served->info_listener = control_socket(OF_WORKER, error);
		if (served->control_listener < 0 || served->info_listener < 0 ||
		    client_check_reachable(&served->files, error))
			return -1;
		if (lock_holder(served->files.fd, LOCK_SUPERVISOR))
			client_fetch_sockets(&served->files, sockets);
	}
	if (sockets->ipv6 < 0)
		sockets->ipv6 = icmp_open_responder(AF_INET6, served->link.index, error);
	if (sockets->ipv6 >= 0 && icmp4 && sockets->ipv4 < 0)
		sockets->ipv4 = icmp_open_responder(AF_INET, served->link.index, error);
	return sockets->ipv6 < 0 || (icmp4 && sockets->ipv4 < 0) ? -1 : 0;
}

static void close_unused_socket(struct served_link *served)
{
	if (served->profile && !served->profile->settings.policy.icmp4 &&
	    served->sockets.ipv4 >= 0) {
		close(served->sockets.ipv4);
		served->sockets.ipv4 = -1;
	}
}

static int save_record(const struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	struct record *record = &served->files.record;
	int earlier = -1, result;

	if (next->program && !counters_fit(served->counters)) {
		earlier = served->counters;
		served->counters = program_open_counters(next->program->fd);
	}
	if (served->named || served->link.up)
		used_names_add(&record->used_names, served->link.name);
	record->link_serial = link_serial(&served->link);
	record->counters_map = counters_id(served->counters);
	record->set = served->common->set;
	record->supervisor_pid = getpid();
	record->worker_pid = next->worker->pid;
	result = link_files_save_record(&served->files, error);
	if (!result && earlier >= 0)
		result = link_files_carry_counters(&served->files, earlier, error);
	close_if_open(earlier);
	return result;
}

static int take_over(const struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	const struct link_files *files = &served->files;
	int result;

	if (next->program && !next->new_program)
		lock_try(files->fd, LOCK_ADOPTED);
	result = client_stop(files, false, error);
	lock_release(files->fd, LOCK_ADOPTED);
	if (result ||
	    control_listen(served->control_listener, &files->paths[FILE_CONTROL], error) ||
	    control_listen(served->info_listener, &files->paths[FILE_INFO], error))
		return -1;
	lock_try(files->fd, LOCK_SUPERVISOR);
	if (!served->fresh)
		served->verify_groups_until_ms = clock_ms() + PREDECESSOR_EXIT_MS;
	return 0;
}

/* Removes all programs but the next: one at the other hook, or a killed supervisor's. */
static void clear_hooks(struct handover *next)
{
	struct hooks hooks = link_files_hooks(&next->served->files);
	uint32_t id = next->facts.attachment.position.program_id;
	struct error *leftover = &next->facts.leftover;
	int result = hook_remove_except(&hooks, id, leftover);

	if (result == HOOK_MTU_TOO_LARGE && next->facts.attachment.automatic) {
		log_info("lowering the MTU for a moment, so that the driver gives up XDP");
		result = hook_remove_except_at_low_mtu(&hooks, id, leftover);
	}
	if (result < 0)
		error_prefix(leftover, "after changing the mode");
	else
		leftover->text[0] = '\0';
}

static int commit(struct handover *next, struct warnings *warnings, struct error *error)
{
	struct served_link *served = next->served;
	struct worker_request request = {WORKER_COMMIT, served->link.index,
					 .reloaded = next->trigger == ON_RELOAD};

	clear_hooks(next);
	if (served->worker == next->worker)
		worker_put(served->worker);
	else
		served_release(served);
	profile_hold(next->profile);
	profile_put(served->profile);
	program_free(served->program);
	served->profile = next->profile;
	served->program = next->program;
	served->worker = next->worker;
	served->worker_number = next->worker->number;
	served->facts = next->facts;
	served_join_groups(served);
	close_unused_socket(served);
	request.facts = served->facts;
	/* A worker that hangs now is replaced, and the link handed to that one. */
	if (worker_ask(served->worker, &request, NULL, warnings, error) &&
	    served->worker_number == served->worker->number)
		return -1;
	served->inactive = warnings->inactive;
	return 0;
}

static void roll_back(struct handover *next)
{
	if (next->worker)
		worker_tell(next->worker, &(struct worker_request){.kind = WORKER_ABANDON});
	worker_put(next->worker);
	drop_program(next);
	served_join_proxy_groups(next->served, next->served->profile, IGNORE_ERROR);
	close_unused_socket(next->served);
}

int handover(struct served_link *served, struct profile *profile, enum trigger trigger,
	     struct warnings *warnings, struct error *error)
{
	struct handover next = {served, trigger, .profile = profile};
	struct hooks hooks = link_files_hooks(&served->files);
	bool failed;

	warnings->count = warnings->inactive = 0;
	if (trigger != ON_ATTACH)
		served_verify_groups(served);
	next.facts = served->facts;
	/* First, so that a new one reads the host while the program loads. */
	next.worker = workers_get(&served->common->workers, profile->settings.user, error);
	failed = !next.worker || plan(&next, error) || open_sockets(&next, error) ||
		 served_join_proxy_groups(served, profile, error) || set_up_program(&next, error) ||
		 (trigger == ON_ATTACH && take_over(&next, error)) || save_record(&next, error);
	if (next.touched_hooks)
		hook_end_backup(&hooks, &next.backup, failed);
	if (!failed)
		return commit(&next, warnings, error);
	roll_back(&next);
	return -1;
}
