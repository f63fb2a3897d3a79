// SPDX-License-Identifier: MIT
#include "supervisor/handover.h"

#include <unistd.h>

#include "base/descriptors.h"
#include "base/log.h"
#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "fastpath/tc_hook.h"
#include "fastpath/xdp_hook.h"
#include "host/capabilities.h"
#include "host/foreign_vlans.h"
#include "host/icmp_socket.h"
#include "host/link.h"
#include "supervisor/hiding.h"
#include "supervisor/programs.h"
#include "supervisor/service.h"

enum {
	/* A predecessor that leaves a group which the kernel had forgotten takes ours with it. */
	PREDECESSOR_EXIT_MS = 5000,
	/* Descriptors. A new link's include a worker, so room for a reload is left after it. */
	FOR_LOOKUPS = 4,
	FOR_PROGRAM = 22,
	FOR_NEW_LINK = 10,
};

/* What `served` will hold if all goes well. */
struct handover {
	struct served_link *served;
	enum trigger trigger;
	struct profile *profile;
	struct worker_process *worker;
	struct program *program;
	uint32_t entry;
	bool new_entry;
	int counters;               /* the program's */
	uint32_t old_entry;         /* in the map that `served` has */
	struct ni_counters counted; /* there, when it was last read */
	struct link_facts facts;
	uint64_t names;
	bool keeps_mode;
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
		    struct mode_input *input, bool *unsure, struct error *error)
{
	struct error lack;

	input->hooks = link_files_hooks(files);
	if (files->attached)
		undo_log_read(&input->undo_log, input->hooks.undo_log);
	if (may_use_xdp(wanted, input->link))
		input->foreign_vlans = unsure ? foreign_vlans_peek(input->link->index, unsure)
					      : foreign_vlans_exist(input->link->index);
	if (attachment_plan(attachment, wanted, input, error))
		return -1;
	if (!capabilities_privileged() ||
	    capabilities_check(RIGHTS_FAST_PATH | RIGHT_SOCKETS, &lack) == 0)
		return 0;
	if (capabilities_check(RIGHT_SOCKETS, error))
		return -1;
	while (attachment->mode != MODE_NONE) {
		*error = lack;
		if (attachment_step_down(attachment, error))
			return -1;
	}
	return 0;
}

struct mode_input handover_mode_input(const struct served_link *served)
{
	const struct inventory *links = &served->common->links;

	return (struct mode_input){
		links,
		inventory_link(links, served->link.index),
		.foreign_vlans = served->facts->foreign_vlans,
		.by_pattern = !served->named,
		.unsettled = !served->named && !served->link.up,
		.service = service_is_managed(),
		.split_headers = served->split_headers,
	};
}

static enum resets unasked_resets(const struct served_link *served, enum mode mode)
{
	struct mode_input input = handover_mode_input(served);

	return mode == MODE_NATIVE && input.link ? attachment_unasked_resets(&input) : RESETS_NEVER;
}

bool handover_needs_room(const struct served_link *served)
{
	const struct program_request request = {served, served->profile, served->worker,
						served->facts->attachment.mode};

	return served->program && unasked_resets(served, request.mode) != RESETS_AT_SWAP &&
	       programs_need_room(&request, served->program);
}

static struct program_request request_for(const struct handover *next)
{
	return (struct program_request){next->served, next->profile, next->worker,
					next->facts.attachment.mode};
}

static void drop_program(struct handover *next)
{
	if (next->program != next->served->program)
		workers_leave_program(&next->served->common->workers, next->program, next->entry);
	close_if_open(next->counters);
	next->program = NULL;
	next->entry = 0;
	next->new_entry = false;
	next->counters = -1;
	next->counted = (struct ni_counters){0};
}

static int read_old_counters(const struct handover *next, struct ni_counters *counters,
			     struct error *error)
{
	int map = next->served->counters;

	*counters = (struct ni_counters){0};
	return map < 0 ? 0 : counters_read(map, next->old_entry, counters, error);
}

/* `program` may be NULL, after a failure. A new entry starts with the counts of the old one. */
static int take_entry(struct handover *next, struct program *program, bool is_new,
		      struct error *error)
{
	const struct served_link *served = next->served;
	uint32_t entry;

	if (!program)
		return -1;
	next->program = program;
	next->entry = served->entry;
	next->new_entry = is_new;
	if (program != served->program &&
	    program_add_link(program, served->link.index, &next->entry, error))
		return -1;
	next->counters = program_open_counters(program->fd, served->link.index, &entry);
	if (next->counters < 0)
		return fail_errno(error, "cannot open the map ni_counters");
	if (is_new && (read_old_counters(next, &next->counted, error) ||
		       counters_write(next->counters, next->entry, &next->counted, error)))
		return -1;
	return 0;
}

/* One that counts elsewhere is not this attachment's: it came from another namespace. */
static bool adopt_xdp_program(struct handover *next)
{
	const struct served_link *served = next->served;
	struct attachment *attachment = &next->facts.attachment;
	struct hook_position position = attachment->position;
	struct hooks hooks = link_files_hooks(&served->files);
	enum mode mode = attachment->mode;

	if (next->trigger == ON_GROWTH || served->counters < 0)
		return false;
	if (next->trigger != ON_NEW_WORKER)
		position = hook_find(&hooks, &mode);
	if (position.program_id && mode == attachment->mode &&
	    take_entry(next, program_adopt(position.program_id), false, IGNORE_ERROR) == 0 &&
	    (next->program->options.icmp4 == next->profile->settings.policy.icmp4 ||
	     unasked_resets(served, mode) == RESETS_AT_SWAP) &&
	    counters_id(next->counters) == counters_id(served->counters)) {
		attachment->position = position;
		return true;
	}
	drop_program(next);
	return false;
}

/* Unless the program is attached already, it leaves the position empty. */
static int choose_program(struct handover *next, bool larger, struct error *error)
{
	const struct program_request request = request_for(next);
	struct hook_position *position = &next->facts.attachment.position;
	struct hooks hooks = link_files_hooks(&next->served->files);
	struct program *shared = NULL;

	if (mode_is_xdp(request.mode) && adopt_xdp_program(next))
		return 0;
	*position = (struct hook_position){0};
	if (request.mode == MODE_TC && !larger)
		shared = programs_find_shared(&request, next->trigger == ON_RELOAD);
	if (!shared || (shared == next->served->program && next->trigger == ON_GROWTH))
		return take_entry(next, programs_load(&request, error), true, error);
	if (shared == next->served->program)
		*position = tc_hook_find(&hooks);
	if (position->program_id != program_info(shared->fd).id)
		*position = (struct hook_position){0};
	return take_entry(next, shared, shared != next->served->program, error);
}

static int send_setup(const struct handover *next, struct warnings *warnings, struct error *error)
{
	const struct served_link *served = next->served;
	const struct profile *profile = next->profile;
	struct worker_request request =
		served_request(served, WORKER_PREPARE, &next->facts, next->names);
	int fds[LINK_FD_COUNT], result;

	if (hiding_tell(served->common, next->worker, error))
		return -1;
	request.setup = (struct link_setup){
		.profile = profile->id,
		.settings = profile->settings,
		.proxy_size = profile->proxy ? profile->proxy->size : 0,
		.counters_map = counters_id(next->counters),
		.entry = next->entry,
		.new_entry = next->new_entry,
		.started_ms = served->started_ms,
	};
	memcpy(request.setup.settings.user, next->worker->user, sizeof(next->worker->user));
	for (size_t i = 0; i < LINK_FD_COUNT; i++)
		fds[i] = -1;
	fds[LINK_FD_STATE] = served->files.fd;
	fds[LINK_FD_INFO] = served->info_listener;
	fds[LINK_FD_IPV6] = served->sockets.ipv6;
	fds[LINK_FD_IPV4] = profile->settings.policy.icmp4 ? served->sockets.ipv4 : -1;
	fds[LINK_FD_PROXY] = profile->proxy ? profile->proxy->fd : -1;
	if (!next->program)
		return worker_ask(next->worker, &request, fds, warnings, error);
	request.setup.capacity = next->program->capacity;
	fds[LINK_FD_RING] = worker_ring(next->worker, error);
	if (fds[LINK_FD_RING] < 0 || program_share(next->program, &fds[LINK_FD_MAPS], error))
		return -1;
	result = worker_ask(next->worker, &request, fds, warnings, error);
	for (size_t i = LINK_FD_MAPS; i < LINK_FD_COUNT; i++)
		close(fds[i]);
	return result;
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

/* The mode can't be had. Only with these three triggers is the profile sure to be the file's. */
static int fail_mode(const struct handover *next, struct error *error)
{
	const struct link_names names = served_names(next->served);

	if (next->trigger <= ON_RENAME && next->profile->settings.mode != MODE_AUTO)
		config_cite_mode(next->served->common->profiles.config, &names, error);
	return -1;
}

/*
 * Ends with the worker prepared, and a program attached in the first mode that works. It starts
 * over once for a worker that had hung, and once for maps that the link would overfill.
 */
static int set_up_program(struct handover *next, struct error *error)
{
	struct attachment *attachment = &next->facts.attachment;
	uint64_t first_worker = next->worker->number;
	struct warnings result;
	bool larger = false, measured = false;

	for (;; drop_program(next)) {
		const struct program_request request = request_for(next);
		uint64_t worker = next->worker->number;

		if (attachment->mode == MODE_NONE ||
		    (choose_program(next, larger, error) == 0 &&
		     worker_check_maps(next->worker, error) == 0)) {
			if (send_setup(next, &result, error)) {
				if (worker != first_worker || worker == next->worker->number)
					return -1;
				continue;
			}
			if (result.outgrown && !measured && request.mode == MODE_TC &&
			    programs_need_room(&request, next->program)) {
				larger = measured = true;
				continue;
			}
			if (!next->program || attachment->position.program_id ||
			    attach_program(next, error) == 0)
				return 0;
		}
		/* Maps that are too small still beat none. */
		if (larger)
			larger = false;
		else if (next->keeps_mode || attachment_step_down(attachment, error))
			return fail_mode(next, error);
	}
}

/* Whether a service may reset the NIC now, for the mode that the settings or its name ask for. */
static bool may_reset(const struct handover *next, const struct mode_input *input)
{
	enum mode wanted = next->profile->settings.mode;

	if (!input->service || attachment_unasked_resets(input) == RESETS_NEVER)
		return false;
	if (wanted == MODE_NATIVE)
		return next->trigger == ON_RELOAD || service_hold_boot_for(input->link);
	return wanted == MODE_AUTO && !input->by_pattern && service_hold_boot_for(input->link);
}

static int plan(struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	struct mode_input input = handover_mode_input(served);
	struct hooks hooks = link_files_hooks(&served->files);

	if (!input.link ||
	    served->generation != watcher_generation(served->common->watcher, served->link.index))
		return fail(error, "the interface has gone");
	/* A move to XDP might restart the NIC, at a moment that nobody chose. So might a return. */
	if (next->keeps_mode &&
	    (unasked_resets(served, served->facts->attachment.mode) == RESETS_NEVER ||
	     !xdp_hook_lacks_ours(&hooks)))
		return 0;
	served->link.hindrance = input.link->hindrance;
	input.may_reset = may_reset(next, &input);
	served->mode_checked_as_of =
		watcher_stack_changes(served->common->watcher, served->link.index);
	if (plan_attachment(&next->facts.attachment, next->profile->settings.mode, &served->files,
			    &input, NULL, error))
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

/* Whether the link's counts are to be in another place than the record says. */
static bool moves_counters(const struct handover *next)
{
	return next->served->counters >= 0 && (next->new_entry || !next->program);
}

/* Saves the record, with what the link's old entry has counted since it was last read. */
static int carry_counters(struct handover *next, struct error *error)
{
	struct ni_counters now;

	if (read_old_counters(next, &now, error) ||
	    link_files_carry_counters(&next->served->files, &next->counted, &now, error))
		return -1;
	next->counted = now;
	return 0;
}

static int save_record(struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	struct record *record = &served->files.record, before = *record;
	int result;

	if (served->named || served->link.up)
		used_names_add(&record->used_names, served->link.name);
	memcpy(record->name, served->link.name, sizeof(record->name));
	record->link_serial = link_serial(&served->link);
	record->counters_map = counters_id(next->counters);
	record->counters_entry = next->entry;
	record->set = served->common->set;
	record->supervisor_pid = getpid();
	record->worker_pid = next->worker->pid;
	if (moves_counters(next))
		result = carry_counters(next, error);
	else if (before.counters_map && served->counters < 0)
		result = link_files_carry_saved_counts(&served->files, error);
	else
		result = link_files_save_record(&served->files, error);
	if (result)
		*record = before;
	return result;
}

static int take_over(const struct handover *next, struct error *error)
{
	struct served_link *served = next->served;
	const struct link_files *files = &served->files;
	int result;

	if (next->program && !next->new_entry)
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
					 .reloaded = next->trigger == ON_RELOAD ||
						     next->trigger == ON_RENAME};

	clear_hooks(next);
	/* A program at the other hook was counting until now. The file has its room. */
	if (moves_counters(next))
		carry_counters(next, IGNORE_ERROR);
	close_if_open(served->counters);
	served->counters = next->counters;
	ids_release(&served->files.borrowed);
	if (served->worker == next->worker)
		worker_put(served->worker);
	else
		served_release(served);
	profile_hold(next->profile);
	profile_put(served->profile);
	if (served->program != next->program) {
		workers_leave_program(&served->common->workers, served->program, served->entry);
		served->tasks[TASK_GROW] &= !next->new_entry;
	}
	served->profile = next->profile;
	served->names = next->names;
	served->program = next->program;
	served->entry = next->entry;
	served->worker = next->worker;
	served->worker_number = next->worker->number;
	served_join_groups(served, &next->facts.join_failure);
	link_facts_set(&served->facts, &next->facts);
	programs_gather(served);
	close_unused_socket(served);
	request.facts = *served->facts;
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
	drop_program(next);
	worker_put(next->worker);
	served_join_proxy_groups(next->served, next->served->profile, IGNORE_ERROR);
	close_unused_socket(next->served);
}

/* libbpf remembers a probe that failed as a feature that the kernel lacks. */
static int check_descriptors(const struct handover *next, struct error *error)
{
	int count = next->profile->settings.mode == MODE_NONE
			    ? FOR_LOOKUPS
			    : FOR_PROGRAM + (ids_are_open() ? 0 : PROGRAM_FDS_MAX);

	if (descriptors_check(count + (next->trigger == ON_ATTACH ? FOR_NEW_LINK : 0), error) == 0)
		return 0;
	error_append(error, ", ", "and attach again");
	return -1;
}

int handover(struct served_link *served, struct profile *profile, enum trigger trigger,
	     struct warnings *warnings, struct error *error)
{
	struct handover next = {served, trigger, profile, .counters = -1,
				.old_entry = served->files.record.counters_entry};
	struct hooks hooks = link_files_hooks(&served->files);
	bool failed;

	warnings->count = warnings->inactive = 0;
	if (check_descriptors(&next, error))
		return -1;
	if (trigger != ON_ATTACH)
		served_verify_groups(served);
	hiding_update(served->common);
	next.facts = *served->facts;
	next.names = trigger <= ON_RENAME ? served->names_read : served->names;
	if (trigger <= ON_RENAME)
		next.facts.settings_failure.text[0] = '\0';
	next.keeps_mode =
		trigger >= ON_RESYNC ||
		(trigger == ON_RENAME && profile->settings.mode == served->profile->settings.mode);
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
