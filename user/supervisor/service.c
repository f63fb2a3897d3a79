// SPDX-License-Identifier: MIT
#include "supervisor/service.h"

#include <bpf/bpf.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "fastpath/counters.h"
#include "fastpath/mtu_dip.h"
#include "fastpath/tc_hook.h"
#include "fastpath/xdp_hook.h"
#include "host/icmp_socket.h"
#include "host/link.h"
#include "ipc/client.h"

static int join_proxy_groups(const struct service *service, const struct settings *settings,
			     struct error *error)
{
	struct group_set set;
	struct link link;
	int result;

	/* The link has no IPv6 for now. The worker will say when that is back. */
	if (link_by_index(&link, service->instance.link, error) == 0 && !link_fits_ipv6(&link))
		return 0;
	group_set_init(&set, NULL, 0,
		       settings->policy.multicast == MULTICAST_OFF ? NULL : settings->proxy);
	result = groups_set(service->proxy_groups, set.groups, set.count, error);
	group_set_free(&set);
	return result;
}

void service_rejoin(struct service *service)
{
	struct error error;

	groups_clear(service->proxy_groups);
	if (join_proxy_groups(service, &service->settings, &error))
		log_warning("%s", error.text);
}

static int open_sockets(struct service *service, const struct settings *settings,
			struct error *error)
{
	struct raw_sockets *sockets = &service->sockets;
	int link = service->instance.link;

	if (sockets->ipv6 < 0)
		sockets->ipv6 = icmp_open_responder(AF_INET6, link, error);
	if (sockets->ipv6 < 0)
		return -1;
	if (settings->policy.icmp4 && sockets->ipv4 < 0)
		sockets->ipv4 = icmp_open_responder(AF_INET, link, error);
	return settings->policy.icmp4 && sockets->ipv4 < 0 ? -1 : 0;
}

static void close_unused_socket(struct service *service)
{
	if (!service->settings.policy.icmp4 && service->sockets.ipv4 >= 0) {
		close(service->sockets.ipv4);
		service->sockets.ipv4 = -1;
	}
}

static int start_worker(struct service *service, const struct settings *settings, bool stay,
			struct child *worker, struct start_report *report)
{
	struct worker_setup setup = {
		.settings = settings,
		.instance = &service->instance,
		.info_listener = service->info_listener,
		.counters = service->counters,
		.started_ms = service->started_ms,
		.kept = stay ? &service->worker.attachment : NULL,
		.split_headers = service->split_headers,
	};

	if (open_sockets(service, settings, &report->failure) ||
	    join_proxy_groups(service, settings, &report->failure))
		return -1;
	setup.sockets = service->sockets;
	if (!settings->policy.icmp4)
		setup.sockets.ipv4 = -1;
	return child_start(worker, &setup, report);
}

/*
 * Removes all programs but the new worker's: one at the other hook, or one that a killed instance
 * left. `leftover` gets the cause of a failure.
 */
static void clear_hooks(const struct service *service, const struct attachment *attachment,
			struct error *leftover)
{
	struct hooks hooks = instance_hooks(&service->instance);
	uint32_t id = attachment->position.program_id;
	int result = hook_remove_except(&hooks, id, leftover);

	if (result == HOOK_MTU_TOO_LARGE && attachment->automatic) {
		log_info("lowering the MTU for a moment, so that the driver gives up XDP");
		result = mtu_dip_remove_except(&hooks, id, leftover);
	}
	if (result < 0)
		error_prefix(leftover, "after changing the mode");
	else
		leftover->text[0] = '\0';
}

/* Ends the worker before this one, if this process has one. */
static void put_in_charge(struct service *service, const struct child *worker,
			  struct start_report *report)
{
	const struct attachment *attachment = &worker->attachment;
	struct supervisor_news news = {.subject = TOLD_LEFTOVER};

	clear_hooks(service, attachment, &news.leftover);
	child_stop(&service->worker, &service->instance);
	service->worker = *worker;
	child_release(worker);
	close_unused_socket(service);
	if (service->counters < 0) {
		service->counters = counters_open(report->counters_map);
		service->instance.state->counters_map = report->counters_map;
	}
	if (news.leftover.text[0]) {
		child_tell(worker, &news);
		report->warnings.items[report->warnings.count++] = news.leftover;
	}
	if (service->tc_program >= 0)
		close(service->tc_program);
	service->tc_program = attachment->mode == MODE_TC
				      ? bpf_prog_get_fd_by_id(attachment->position.program_id)
				      : -1;
}

static int take_over(struct service *service, struct start_report *report)
{
	struct instance *instance = &service->instance;
	struct error *error = &report->failure;
	struct child worker;

	service->control_listener = control_socket(FILE_CONTROL, error);
	service->info_listener = control_socket(FILE_INFO, error);
	if (service->control_listener < 0 || service->info_listener < 0 ||
	    client_check_reachable(instance, error))
		return -1;
	service->counters = counters_open(instance->state->counters_map);
	if (instance_holder(instance, LOCK_SUPERVISOR))
		control_fetch_sockets(instance, &service->sockets);
	if (start_worker(service, &service->settings, false, &worker, report))
		return -1;
	if (client_retire(instance, false, error) ||
	    control_listen(service->control_listener, instance, FILE_CONTROL, error) ||
	    control_listen(service->info_listener, instance, FILE_INFO, error)) {
		child_stop(&worker, instance);
		return -1;
	}
	instance_try_lock(instance, LOCK_SUPERVISOR);
	put_in_charge(service, &worker, report);
	return 0;
}

int service_start(struct service *service, int link, struct settings *settings,
		  struct start_report *report)
{
	struct instance *instance = &service->instance;
	struct hook_bookmark bookmark;
	struct error unused;
	struct hooks hooks;
	bool fresh, failed;

	*service = (struct service){
		.settings = *settings,
		.sockets = {-1, -1},
		.proxy_groups = groups_new(link),
		.tc_program = -1,
		.started_ms = clock_ms(),
	};
	if (instance_acquire(instance, link, &report->failure))
		return -1;
	fresh = !instance->state && !instance_holder(instance, LOCK_SUPERVISOR);
	hooks = instance_hooks(instance);
	bookmark = hook_mark(&hooks);
	failed = (!instance->state && instance_create_state(instance, &report->failure)) ||
		 take_over(service, report);
	hook_unmark(&hooks, &bookmark, failed);
	if (failed) {
		if (fresh) {
			hook_remove_except(&hooks, 0, &unused);
			instance_remove(instance);
		}
		return -1;
	}
	report->fresh = fresh;
	instance_unlock(instance, LOCK_CHANGE);
	return 0;
}

int service_swap(struct service *service, struct settings *settings, bool stay,
		 struct start_report *report)
{
	struct hooks hooks = instance_hooks(&service->instance);
	struct hook_bookmark bookmark = hook_mark(&hooks);
	struct child worker;
	struct error unused;
	bool failed = start_worker(service, settings ? settings : &service->settings, stay, &worker,
				   report);

	hook_unmark(&hooks, &bookmark, failed);
	if (failed) {
		if (settings)
			settings_free(settings);
		join_proxy_groups(service, &service->settings, &unused);
		close_unused_socket(service);
		return -1;
	}
	if (settings) {
		settings_free(&service->settings);
		service->settings = *settings;
	}
	put_in_charge(service, &worker, report);
	return 0;
}

int service_remove(struct service *service, struct error *error)
{
	struct hooks hooks = instance_hooks(&service->instance);
	int removed = hook_remove_except(&hooks, 0, error);

	child_stop(&service->worker, &service->instance);
	/* The files stay with the program, for the `detach` that will remove both. */
	if (removed < 0)
		return -1;
	xdp_hook_forget(service->instance.link);
	instance_remove(&service->instance);
	return 0;
}

bool service_is_at_tc(const struct service *service)
{
	return service->tc_program >= 0 &&
	       service->worker.attachment.position.method != METHOD_NONE;
}

bool service_needs_tending(const struct service *service)
{
	return service_is_at_tc(service) &&
	       tc_hook_standing(service->instance.link, &service->worker.attachment.position) !=
		       TC_LAST;
}

int service_tend(struct service *service, struct error *error)
{
	struct hook_position *position = &service->worker.attachment.position;
	struct hooks hooks = instance_hooks(&service->instance);
	enum tc_standing standing =
		service_is_at_tc(service) ? tc_hook_standing(hooks.link, position) : TC_LAST;
	int result;

	if (standing == TC_LAST)
		return 0;
	if (standing == TC_GONE) {
		position->method = METHOD_NONE;
		result = fail(error, "someone has removed the program");
	} else {
		result = hook_move_last(&hooks, service->tc_program, position, error);
	}
	child_tell(&service->worker,
		   &(struct supervisor_news){TOLD_POSITION, .method = position->method});
	return result;
}

void service_make_way(struct service *service)
{
	child_stop(&service->worker, &service->instance);
	/* Exiting would release it too, but leaving many groups makes that slow. */
	instance_unlock(&service->instance, LOCK_SUPERVISOR);
}
