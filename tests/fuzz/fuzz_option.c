// SPDX-License-Identifier: MIT
/* The value parsers. Each gets the whole input, and what it accepts must make sense. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "config/options.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_lists_can_be_read_back(const struct settings *settings)
{
	char text[NAME_TEXT_SIZE];
	struct prefix prefix;
	struct error error;
	struct name name;

	for (size_t i = 0; i < settings->name_count; i++) {
		assert(name_parse(&name, name_format(&settings->names[i], NAME_AS_ZONE_FILE, text),
				  &error) == 0);
		assert(name_equal(&name, &settings->names[i]));
	}
	for (size_t i = 0; i < settings->policy.rule_count; i++) {
		const struct prefix *given = &settings->policy.rules[i].prefix;

		assert(prefix_parse(&prefix, prefix_format(given, text), &error) == 0);
		assert(prefix_equal(&prefix, given));
	}
}

static void check(const struct settings *settings)
{
	assert(settings->mode < MODE_COUNT);
	assert(settings->rate_limit <= RATE_LIMIT_MAX);
	assert(settings->source_rate_limit <= RATE_LIMIT_MAX);
	assert(settings->policy.qtypes <= POLICY_ALL_QTYPES);
	assert(settings->policy.multicast <= MULTICAST_OFF);
	assert(settings->policy.dialect < dialects + DIALECT_COUNT);
	check_lists_can_be_read_back(settings);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *value = strndup((const char *)data, size);

	for (size_t i = 0; i < OPTION_COUNT; i++) {
		struct settings settings;
		struct level level = {.settings = &settings, .directory = "/"};
		struct error error;

		options_begin(&settings);
		error.text[0] = '\0';
		if (option_apply(&options[i], &level, value, &error))
			assert(error.text[0]);
		else
			check(&settings);
	}
	free(value);
	return 0;
}
