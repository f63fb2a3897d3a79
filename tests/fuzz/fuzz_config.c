// SPDX-License-Identifier: MIT
/* The configuration file, and through it the line reader. */
#include <assert.h>
#include <string.h>

#include "config/config_file.h"
#include "config/options.h"
#include "unit/memory_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *path = memory_file(data, size);
	struct settings settings;
	struct error error;

	options_begin(&settings);
	if (config_file_apply(&settings, path, "eth0", &error))
		assert(strstr(error.text, path));
	assert(settings.name_count <= NAMES_MAX);
	assert(settings.policy.rule_count <= POLICY_RULES_MAX);
	assert(!settings.proxy_path || settings.proxy_path[0] == '/');
	settings_free(&settings);
	return 0;
}
