// SPDX-License-Identifier: MIT
/* The configuration file, and through it the line reader. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "config/config_file.h"
#include "config/options.h"
#include "unit/memory_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config_file file = {.path = memory_file(data, size)};
	static struct settings settings;
	struct error error;

	options_begin(&settings);
	if (lines_load(file.path, &file.text, &error) || config_file_check(&file, false, &error) ||
	    config_file_apply(&file, &(struct link_names){"eth0", "eth1", 0}, &settings, &error))
		assert(strstr(error.text, file.path));
	assert(settings.name_count <= NAMES_MAX);
	assert(settings.policy.rule_count <= POLICY_RULES_MAX);
	assert(settings.hide_count <= HIDE_MAX);
	assert(!settings.proxy_path[0] || settings.proxy_path[0] == '/');
	free(file.text.bytes);
	return 0;
}
