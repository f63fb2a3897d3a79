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
#include "supervisor/membership.h"
#include "supervisor/process.h"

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

enum {
	/* A predecessor that leaves a group which the kernel had forgotten takes ours with it. */
	PREDECESSOR_EXIT_MS = 5000,
};

/* What the service will hold if all goes well. */
struct next {
	struct service *service;
	enum occasion occasion;
	struct profile *profile;
	struct child *worker;
	struct program *program;
	bool new_program;
	struct link_facts facts;
	struct hook_backup backup;
	bool touched_hooks;
};

/* It is only for measuring, so it hides nothing: a reload could end that. */
static int open_book(struct rulebook *book, const struct service *service,
		     const struct profile *profile, bool fresh, struct error *error)
{
	const struct inventory *host =
		common_host(service->common, service->link.index, fresh, error);
	struct node node = {host, .policy = &profile->settings.policy};

	if (!host)
		return -1;
	node.link = inventory_link(host, service->link.index);
	node.names =
		settings_names(&profile->settings, &service->common->hostname, &node.name_count);
	rulebook_init(book, &node);
	return 0;
}

bool handover_needs_room(const struct service *service)
{
	struct tables_usage usage;
	struct rulebook book;

	if (!service->program || open_book(&book, service, service->profile, true, IGNORE_ERROR))
		return false;
	usage = tables_measure(&book, false);
	rulebook_free(&book);
	return capacity_is_outgrown(&service->program->capacity, &usage);
}

static bool is_roomy(const struct service *service)
{
	return service->common->link_count <= LARGE_MAPS_MAX;
}

static int load_program(struct next *next, struct error *error)
{
	const struct service *service = next->service;
	struct table_sizes capacity;
	struct rulebook book;

	if (open_book(&book, service, next->profile, false, error))
		return -1;
	capacity = capacity_plan(&book, is_roomy(service));
	rulebook_free(&book);
	next->program =
		program_load(next->facts.attachment.mode, &capacity,
			     next->profile->settings.policy.icmp4, service->counters, error);
	next->new_program = next->program != NULL;
	return next->program ? 0 : -1;
}

/* One that counts elsewhere is not this instance's: it came from another namespace. */
static bool counts_for(const struct program *program, const struct service *service)
{
	int fd = program_open_counters(program->fd);
	bool same = fd >= 0 && counters_id(fd) == counters_id(service->counters);

	if (fd >= 0)
		close(fd);
	return same;
}

static bool keep_program(struct next *next)
{
	const struct service *service = next->service;
	struct attachment *attachment = &next->facts.attachment;
	struct hook_position position = attachment->position;
	enum mode mode = attachment->mode;

	if (next->occasion == ON_GROWTH || service->counters < 0)
		return false;
	if (next->occasion != ON_NEW_WORKER)
		position = hook_find(service->link.index, &mode);
	if (position.program_id && mode == attachment->mode)
		next->program = program_adopt(position.program_id, mode);
	if (next->program && next->program->icmp4 == next->profile->settings.policy.icmp4 &&
	    counts_for(next->program, service)) {
		attachment->position = position;
		return true;
	}
	program_free(next->program);
	next->program = NULL;
	return false;
}

static int send_preparation(const struct next *next, struct error *error)
{
	const struct service *service = next->service;
	const struct profile *profile = next->profile;
	struct order order = {ORDER_PREPARE, service->link.index, .facts = next->facts};
	int fds[LINK_FD_COUNT], result;

	order.preparation = (struct preparation){
		.profile = profile->id,
		.settings = profile->settings,
		.proxy_size = profile->proxy ? profile->proxy->size : 0,
		.capacity.source_sets = capacity_source_sets(is_roomy(service)),
		.new_program = next->new_program,
		.started_ms = service->started_ms,
	};
	for (size_t i = 0; i < LINK_FD_COUNT; i++)
		fds[i] = -1;
	fds[LINK_FD_STATE] = service->files.fd;
	fds[LINK_FD_INFO] = service->info_listener;
	fds[LINK_FD_IPV6] = service->sockets.ipv6;
	fds[LINK_FD_IPV4] = profile->settings.policy.icmp4 ? service->sockets.ipv4 : -1;
	fds[LINK_FD_PROXY] = profile->proxy ? profile->proxy->fd : -1;
	if (!next->program)
		return child_ask(next->worker, &order, fds, NULL, error);
	order.preparation.capacity = next->program->capacity;
	fds[LINK_FD_RING] = child_ring(next->worker, error);
	if (fds[LINK_FD_RING] < 0 || program_share(next->program, &fds[LINK_FD_MAPS], error))
		return -1;
	result = child_ask(next->worker, &order, fds, NULL, error);
	for (size_t i = LINK_FD_MAPS; i < LINK_FD_COUNT; i++)
		close(fds[i]);
	return result;
}

/* If the worker had hung, its successor gets a try. */
static int prepare_worker(const struct next *next, struct error *error)
{
	uint64_t number = next->worker->number;

	if (send_preparation(next, error) == 0)
		return 0;
	return next->worker->number == number ? -1 : send_preparation(next, error);
}

static int attach_program(struct next *next, struct error *error)
{
	struct hooks hooks = link_files_hooks(&next->service->files);
	struct attachment *attachment = &next->facts.attachment;

	if (!next->touched_hooks)
		next->backup = hook_back_up(&hooks);
	next->touched_hooks = true;
	if (hook_attach(&hooks, &next->service->common->links, attachment->mode, next->program,
			&attachment->position, error))
		return -1;
	program_set_attached(next->program, attachment->position.program_id);
	return 0;
}

static void drop_program(struct next *next)
{
	program_free(next->program);
	next->program = NULL;
	next->new_program = false;
}

/* The mode can't be had. Only at these two occasions is the profile sure to be the file's. */
static int blame_mode(const struct next *next, struct error *error)
{
	const struct link_names names = service_names(next->service);

	if (next->occasion <= ON_RELOAD && next->profile->settings.mode != MODE_AUTO)
		config_cite_mode(next->service->common->profiles.config, &names, error);
	return -1;
}

/* Ends with the worker prepared, and a program attached in the first mode that works. */
static int arrange(struct next *next, struct error *error)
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
		if (next->occasion >= ON_RESYNC || attachment_step_down(attachment, error))
			return blame_mode(next, error);
	}
	return prepare_worker(next, error);
}

static int plan(struct next *next, struct error *error)
{
	struct service *service = next->service;
	const struct inventory *links = &service->common->links;
	struct mode_input input = {
		links,
		inventory_link(links, service->link.index),
		.unsettled = !service->named && !service->link.up &&
			     service->facts.attachment.mode != MODE_NATIVE,
		.split_headers = service->split_headers,
	};

	if (!input.link || service->generation != watcher_generation(service->common->watcher,
								     service->link.index))
		return fail(error, "the interface has gone");
	/* A move to XDP might restart the NIC, at a moment that nobody chose. */
	if (next->occasion >= ON_RESYNC)
		return 0;
	service->judged_as_of =
		watcher_stack_changes(service->common->watcher, service->link.index);
	if (plan_attachment(&next->facts.attachment, next->profile->settings.mode, &service->files,
			    &input, error))
		return blame_mode(next, error);
	next->facts.foreign_vlans = input.foreign_vlans;
	return 0;
}

static int open_sockets(const struct next *next, struct error *error)
{
	struct service *service = next->service;
	struct raw_sockets *sockets = &service->sockets;
	bool icmp4 = next->profile->settings.policy.icmp4;

	if (next->occasion == ON_ATTACH) {
		service->control_listener = control_socket(OF_SUPERVISOR, error);
		service->info_listener = control_socket(OF_WORKER, error);
		if (service->control_listener < 0 || service->info_listener < 0 ||
		    client_check_reachable(&service->files, error))
			return -1;
		if (lock_holder(service->files.fd, LOCK_SUPERVISOR))
			client_fetch_sockets(&service->files, sockets);
	}
	if (sockets->ipv6 < 0)
		sockets->ipv6 = icmp_open_responder(AF_INET6, service->link.index, error);
	if (sockets->ipv6 >= 0 && icmp4 && sockets->ipv4 < 0)
		sockets->ipv4 = icmp_open_responder(AF_INET, service->link.index, error);
	return sockets->ipv6 < 0 || (icmp4 && sockets->ipv4 < 0) ? -1 : 0;
}

static void close_unused_socket(struct service *service)
{
	if (service->profile && !service->profile->settings.policy.icmp4 &&
	    service->sockets.ipv4 >= 0) {
		close(service->sockets.ipv4);
		service->sockets.ipv4 = -1;
	}
}

static int save_record(const struct next *next, struct error *error)
{
	struct service *service = next->service;
	struct record *record = &service->files.record;

	if (service->counters < 0 && next->program)
		service->counters = program_open_counters(next->program->fd);
	if (service->named || service->link.up)
		used_names_add(&record->used_names, service->link.name);
	record->link_serial = link_serial(&service->link);
	record->counters_map = counters_id(service->counters);
	record->set = service->common->set;
	record->supervisor_pid = getpid();
	record->worker_pid = next->worker->pid;
	return link_files_save_record(&service->files, error);
}

static int take_over(const struct next *next, struct error *error)
{
	struct service *service = next->service;
	const struct link_files *files = &service->files;
	int result;

	if (next->program && !next->new_program)
		lock_try(files->fd, LOCK_ADOPTED);
	result = client_retire(files, false, error);
	lock_release(files->fd, LOCK_ADOPTED);
	if (result ||
	    control_listen(service->control_listener, &files->paths[FILE_CONTROL], error) ||
	    control_listen(service->info_listener, &files->paths[FILE_INFO], error))
		return -1;
	lock_try(files->fd, LOCK_SUPERVISOR);
	if (!service->fresh)
		service->verify_groups_until_ms = clock_ms() + PREDECESSOR_EXIT_MS;
	return 0;
}

/* Removes all programs but the next: one at the other hook, or one that a killed instance left. */
static void clear_hooks(struct next *next)
{
	struct hooks hooks = link_files_hooks(&next->service->files);
	uint32_t id = next->facts.attachment.position.program_id;
	struct error *leftover = &next->facts.leftover;
	int result = hook_remove_except(&hooks, id, leftover);

	if (result == HOOK_MTU_TOO_LARGE && next->facts.attachment.automatic) {
		log_info("lowering the MTU for a moment, so that the driver gives up XDP");
		result = mtu_dip_remove_except(&hooks, id, leftover);
	}
	if (result < 0)
		error_prefix(leftover, "after changing the mode");
	else
		leftover->text[0] = '\0';
}

static int put_in_charge(struct next *next, struct warnings *warnings, struct error *error)
{
	struct service *service = next->service;
	struct order order = {ORDER_COMMIT, service->link.index,
			      .reloaded = next->occasion == ON_RELOAD};

	clear_hooks(next);
	if (service->worker == next->worker)
		child_put(service->worker);
	else
		service_release(service);
	profile_hold(next->profile);
	profile_put(service->profile);
	program_free(service->program);
	service->profile = next->profile;
	service->program = next->program;
	service->worker = next->worker;
	service->worker_number = next->worker->number;
	service->facts = next->facts;
	membership_join_own(service);
	close_unused_socket(service);
	order.facts = service->facts;
	/* A worker that hangs now is replaced, and the link handed to that one. */
	if (child_ask(service->worker, &order, NULL, warnings, error) &&
	    service->worker_number == service->worker->number)
		return -1;
	service->inactive = warnings->inactive;
	return 0;
}

static void give_up(struct next *next)
{
	if (next->worker)
		child_tell(next->worker, &(struct order){.kind = ORDER_ABANDON});
	child_put(next->worker);
	drop_program(next);
	membership_join_proxied(next->service, next->service->profile, IGNORE_ERROR);
	close_unused_socket(next->service);
}

int handover(struct service *service, struct profile *profile, enum occasion occasion,
	     struct warnings *warnings, struct error *error)
{
	struct next next = {service, occasion, .profile = profile};
	struct hooks hooks = link_files_hooks(&service->files);
	bool failed;

	warnings->count = warnings->inactive = 0;
	if (occasion != ON_ATTACH)
		membership_verify(service);
	next.facts = service->facts;
	/* First, so that a new one reads the host while the program loads. */
	next.worker = child_get(&service->common->children, profile->settings.user, error);
	failed = !next.worker || plan(&next, error) || open_sockets(&next, error) ||
		 membership_join_proxied(service, profile, error) || arrange(&next, error) ||
		 (occasion == ON_ATTACH && take_over(&next, error)) || save_record(&next, error);
	if (next.touched_hooks)
		hook_end_backup(&hooks, &next.backup, failed);
	if (!failed)
		return put_in_charge(&next, warnings, error);
	give_up(&next);
	return -1;
}
