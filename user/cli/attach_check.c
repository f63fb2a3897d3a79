// SPDX-License-Identifier: MIT
/* `attach --check`: what attaching would do, found without touching a link. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/messages.h"
#include "cli/commands.h"
#include "config/proxy_file.h"
#include "fastpath/xdp_hook.h"
#include "host/capabilities.h"
#include "host/link.h"
#include "ipc/strays.h"
#include "supervisor/handover.h"
#include "supervisor/launch.h"
#include "supervisor/rights.h"
#include "supervisor/set.h"

struct checker {
	const struct launch *launch;
	struct config *config;
	struct selector selector; /* with no link given, that of --all */
	struct inventory host;
	struct messages valid, modes;
	struct notes notes;
	bool sought_notes;  /* on some link */
	bool uses_hostname; /* some link does */

	/* Of the link at hand. */
	struct link_names names;
	struct record record;
	struct settings settings;
	char proxy_path[PATH_MAX]; /* the last that was read */
	size_t proxied_nodes;
};

/* Only loading shows whether this kernel lets us, and takes the program. */
static int try_loading(struct attachment *attachment, bool icmp4, struct error *error)
{
	static const struct table_sizes least = {1, 1, 1, 1, 1};
	struct program *program = NULL;

	while (attachment->mode != MODE_NONE &&
	       !(program = program_load(attachment->mode, &least,
					&(struct program_options){.icmp4 = icmp4}, error)))
		if (attachment_step_down(attachment, error))
			return -1;
	program_free(program);
	return 0;
}

static int try_planning(struct attachment *attachment, struct mode_input *input,
			const struct settings *settings, struct error *error)
{
	struct link_files files;
	struct error warning;
	bool unsure = false;
	int result;

	/* If we may not open the files, the link counts as not attached. */
	link_files_open(&files, input->link->index, error);
	result = capabilities_privileged() && strays_check(&files, error)
			 ? -1
			 : plan_attachment(attachment, settings->mode, &files, input, &unsure,
					   error);
	if (!result && unsure && attachment->automatic && attachment->mode == MODE_NATIVE &&
	    link_may_hide_vlans(input->inventory, input->link, true, true))
		log_link(LOG_WARNING, input->link->name,
			 "a namespace that this check can't enter may have a VLAN on it; "
			 "attach would then choose tc");
	if (!result && attachment->mode == MODE_NATIVE &&
	    attachment_check_mtu(input->inventory, input->link, &warning))
		log_link(LOG_WARNING, input->link->name, "%s", warning.text);
	link_files_close(&files);
	return result || !capabilities_privileged()
		       ? result
		       : try_loading(attachment, settings->policy.icmp4, error);
}

static int preview(struct checker *checker, const char *interface, const struct link *link,
		   bool named, struct error *error)
{
	const struct inventory *inventory = &checker->host;
	const struct settings *settings = &checker->settings;
	bool may_use_xdp = settings->mode == MODE_AUTO || mode_is_xdp(settings->mode);
	struct mode_input input = {inventory, link, .by_pattern = !named,
				   .unsettled = !named && !link->up};
	struct attachment attachment;
	struct readiness readiness;

	if (!capabilities_privileged() && may_use_xdp && xdp_hook_program_id(link->index)) {
		log_link(LOG_WARNING, link->name,
			 "it has an XDP program, so only root can tell the mode");
		return 0;
	}
	if (link_check_not_port(link, error) ||
	    try_planning(&attachment, &input, settings, error) ||
	    (capabilities_privileged() && rights_check(settings, error)))
		return -1;
	if (mode_is_xdp(attachment.mode) && !xdp_hook_can_share())
		attachment.position.method = METHOD_DIRECT;
	messages_add(
		&checker->modes, LOG_INFO, interface,
		attachment_describe(&attachment, attachment.mode == MODE_NATIVE
							 ? "if the driver agrees, would answer in"
							 : "would answer in")
			.text);
	link_readiness(&readiness, inventory, link, &settings->policy);
	if (readiness.cause.text[0])
		log_link(LOG_WARNING, link->name, "%s", readiness.cause.text);
	return 0;
}

static int count_proxied_nodes(struct checker *checker, struct error *error)
{
	const char *path = checker->settings.proxy_path;
	struct proxy *proxy = NULL;

	if (strcmp(path, checker->proxy_path) == 0)
		return 0;
	if (*path && proxy_file_read(path, &proxy, error))
		return -1;
	proxy_nodes(proxy, &checker->proxied_nodes);
	proxy_free(proxy);
	memcpy(checker->proxy_path, path, sizeof(checker->proxy_path));
	return 0;
}

/* Finds the settings of a link that need not exist, or with no name the general ones. */
static int find_settings(struct checker *checker, const char *name, bool with_notes,
			 bool by_pattern, struct error *error)
{
	const struct launch *launch = checker->launch;
	const struct link *link = inventory_link(&checker->host, name ? link_index(name) : 0);
	struct link_config subject = {checker->config, name ? &checker->names : NULL,
				      &checker->host, .by_pattern = by_pattern,
				      .alone = launch->name_count == 1 &&
					       !selector_is_open(&launch->selector)};

	checker->names =
		(struct link_names){link ? link->name : name, NULL, link ? link->index : 0};
	if (link) {
		checker->record = link_files_peek(link->index).record;
		if (!link_serials_differ(checker->record.link_serial, link_serial(link)))
			checker->names.used = &checker->record.used_names;
	}
	if (config_settings(checker->config, subject.link, &checker->settings, NULL, error))
		return -1;
	if (count_proxied_nodes(checker, error))
		return config_fail_proxy(checker->config, subject.link, error);
	if (with_notes) {
		subject.proxied_nodes = checker->proxied_nodes;
		notes_on_link(&subject, &checker->notes);
		checker->sought_notes = true;
		checker->uses_hostname |= !checker->settings.name_count;
	}
	return 0;
}

static void add_valid(struct checker *checker, const char *name)
{
	const char *path = checker->settings.config_path;
	char safe[STRING_SIZE];
	size_t nodes = checker->proxied_nodes;
	struct string text;

	string_set(&text, "settings are valid (%s",
		   *path ? text_escape(safe, sizeof(safe), path, strlen(path))
			 : "no configuration file");
	if (checker->settings.proxy_path[0])
		string_append(&text, "; ", "%zu proxied node%s", nodes, nodes == 1 ? "" : "s");
	string_append(&text, "", ")");
	messages_add(&checker->valid, LOG_INFO, name, text.text);
}

static int check_link(struct checker *checker, const char *name, bool named, struct error *error)
{
	const struct link *link = inventory_link(&checker->host, link_index(name));
	struct error failure;

	if (find_settings(checker, name, true, !named, error))
		return -1;
	/* Most matches of a pattern have nothing to add to what is said of the file. */
	add_valid(checker, named || checker->settings.proxy_path[0] ? name : NULL);
	if (link && preview(checker, name, link, named, &failure)) {
		if (checker->settings.mode != MODE_AUTO && !inventory_is_port(&checker->host, link))
			config_cite_mode(checker->config, &checker->names, &failure);
		log_link(LOG_WARNING, link->name, "attaching would fail: %s", failure.text);
	}
	return 0;
}

/* The general settings, and the proxy files of all sections. */
static int check_file(struct checker *checker, struct error *error)
{
	if (config_check_proxies(checker->config, error) ||
	    find_settings(checker, NULL, false, false, error))
		return -1;
	add_valid(checker, NULL);
	return 0;
}

static int check_links(struct checker *checker, struct error *error)
{
	const struct launch *launch = checker->launch;
	const struct inventory *links = &checker->host;
	enum selected *selected = selector_apply(&checker->selector, links);
	bool *excepted = selector_exceptions(&checker->selector, links);
	int result = 0;

	if (!launch->name_count || selector_is_open(&launch->selector))
		result = check_file(checker, error);
	for (size_t i = 0; i < launch->name_count && !result; i++) {
		const struct link *link = inventory_link(links, link_index(launch->names[i]));

		if (link)
			selected[link - links->links] = NOT_SELECTED;
		if (!link || !excepted[link - links->links])
			result = check_link(checker, launch->names[i], true, error);
	}
	for (size_t i = 0; i < links->link_count && !result; i++) {
		const struct link *link = &links->links[i];

		if (selected[i] && selector_is_open(&launch->selector))
			result = check_link(checker, link->name, false, error);
		else if (selected[i])
			find_settings(checker, link->name, true, false, IGNORE_ERROR);
	}
	free(selected);
	free(excepted);
	return result || checker->sought_notes ? result
					       : find_settings(checker, NULL, true, false, error);
}

static void copy_selection(struct checker *checker)
{
	const struct launch *launch = checker->launch;

	for (size_t i = 0; i < launch->selector.count; i++)
		selector_add(&checker->selector, launch->selector.items[i].kind,
			     launch->selector.items[i].word);
	if (!launch->name_count && !selector_is_open(&launch->selector))
		selector_add(&checker->selector, SELECT_ALL, "");
	config_choose_links(checker->config, &checker->selector);
}

static void print_results(struct checker *checker)
{
	const struct launch *launch = checker->launch;
	struct hostname hostname = {0};

	launch_print(&checker->valid);
	launch_print(&checker->modes);
	log_flush();
	/* A link that is named need not exist yet. */
	for (size_t i = 0; i < launch->name_count; i++)
		selector_add(&checker->selector, SELECT_NAME, launch->names[i]);
	note_set_names(checker->config, &checker->host, &checker->selector, NULL, &checker->notes);
	if (checker->uses_hostname && hostname_refresh(&hostname) && hostname.problem.text[0])
		log_warning("%s", hostname.problem.text);
	if (capabilities_privileged())
		rights_note(&checker->notes);
	notes_log(&checker->notes);
}

int attach_check(const struct launch *launch)
{
	struct error error;
	struct checker checker = {launch, .config = config_read(launch->flags, &error)};
	bool failed = !checker.config || watcher_read_once(WATCH_ADDRESSES, &checker.host, &error);

	log_hold();
	if (!failed) {
		copy_selection(&checker);
		failed = check_links(&checker, &error);
	}
	if (failed)
		log_error("%s", error.text);
	else
		print_results(&checker);
	messages_free(&checker.valid);
	messages_free(&checker.modes);
	notes_free(&checker.notes);
	selector_free(&checker.selector);
	inventory_free(&checker.host);
	config_free(checker.config);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
