// SPDX-License-Identifier: MIT
#include "cli/check.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/text.h"
#include "config/config.h"
#include "config/proxy_file.h"
#include "host/watcher.h"
#include "supervisor/preview.h"

static void print_escaped(const char *text, const char *after)
{
	char safe[TEXT_ESCAPED_SIZE(PATH_MAX)];

	printf("%s%s", text_escape(safe, sizeof(safe), text, strlen(text)), after);
}

/* With no name it checks the general settings, and the proxy files of all sections. */
static int check_link(const struct config *config, const char *name, bool named,
		      struct error *error)
{
	const struct link_names link = {name, NULL, name ? (int)if_nametoindex(name) : 0};
	struct proxy *proxy = NULL;
	struct settings settings;
	size_t nodes;

	if ((!name && config_check_proxies(config, error)) ||
	    config_settings(config, name ? &link : NULL, &settings, error) ||
	    (settings.proxy_path[0] && proxy_file_read(settings.proxy_path, &proxy, error)))
		return -1;
	if (name)
		print_escaped(name, ": ");
	fputs("settings are valid (", stdout);
	print_escaped(settings.config_path[0] ? settings.config_path : "no configuration file", "");
	if (proxy_nodes(proxy, &nodes))
		printf("; %zu proxied node%s", nodes, nodes == 1 ? "" : "s");
	puts(")");
	proxy_free(proxy);
	if (name)
		preview(name, named, &settings);
	return 0;
}

static int check_links(const struct launch *launch, const struct config *config,
		       const struct inventory *links, struct error *error)
{
	enum selected *selected = selector_apply(&launch->selector, links);
	bool *excepted = selector_exceptions(&launch->selector, links);
	int result = 0;

	if (!launch->name_count || selector_is_open(&launch->selector))
		result = check_link(config, NULL, false, error);
	for (size_t i = 0; i < launch->name_count && !result; i++) {
		const struct link *link =
			inventory_link(links, (int)if_nametoindex(launch->names[i]));

		if (link)
			selected[link - links->links] = NOT_SELECTED;
		if (!link || !excepted[link - links->links])
			result = check_link(config, launch->names[i], true, error);
	}
	for (size_t i = 0; i < links->link_count && !result; i++)
		if (selected[i])
			result = check_link(config, links->links[i].name, false, error);
	free(selected);
	free(excepted);
	return result;
}

int check_launch(const struct launch *launch)
{
	struct inventory links = {0};
	struct error error;
	struct config *config = config_read(launch->flags, &error);
	bool failed = !config || watcher_look_once(WATCH_LINKS, &links, &error) ||
		      check_links(launch, config, &links, &error);

	if (failed)
		log_error("%s", error.text);
	inventory_free(&links);
	config_free(config);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
