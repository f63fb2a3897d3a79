// SPDX-License-Identifier: MIT
/* The configuration file, the notes on it, and through it the line reader. */
#include <assert.h>
#include <string.h>

#include "config/notes.h"
#include "unit/memory_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_notes(const struct config *config, const struct link_names *link,
			const char *path)
{
	static struct link eth0 = {.index = 1, .name = "eth0"};
	static size_t first_address[2];
	static struct host_address none;
	const struct inventory host = {&eth0, 1, &none, .first_address = first_address};
	struct selector selector = {0};
	struct notes notes = {0};

	selector_add(&selector, SELECT_ALL, "");
	config_choose_links(config, &selector);
	assert(!config_choose_links(config, &selector));
	notes_on_link(&(struct link_config){config, link, .host = &host}, &notes);
	notes_on_names(config, &(struct known_links){&host, .selector = &selector}, &notes);
	for (size_t i = 0; i < notes.count && i < NOTES_MAX - 1; i++)
		assert(strstr(notes.texts[i], path));
	notes_free(&notes);
	selector_free(&selector);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct used_names used = {{"eth1"}};
	const struct link_names link = {"eth0", &used, 0};
	const char *path = memory_file(data, size);
	struct flags *flags = flags_new();
	static struct settings settings;
	struct config *config;
	struct error error;

	assert(flags_set_config(flags, path, &error) == 0);
	config = config_read(flags, &error);
	if (!config || config_settings(config, &link, &settings, NULL, &error))
		assert(strstr(error.text, path));
	else
		check_notes(config, &link, path);
	assert(settings.name_count <= NAMES_MAX);
	assert(settings.policy.rule_count <= POLICY_RULES_MAX);
	assert(settings.hide_count <= HIDE_MAX);
	assert(!settings.proxy_path[0] || settings.proxy_path[0] == '/');
	config_free(config);
	flags_free(flags);
	return 0;
}
