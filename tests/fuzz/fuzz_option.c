// SPDX-License-Identifier: MIT
/* The value parsers. Each gets the whole input, and what it accepts must make sense. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "config/settings.h"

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

struct target {
	struct draft *draft;
	enum setting setting;
};

static int apply_item(void *context, const char *item, struct error *error)
{
	const struct target *target = context;

	return draft_apply(target->draft, target->setting, item, error);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *value = strndup((const char *)data, size);

	for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
		struct settings settings = {.policy.dialect = dialects};
		struct draft draft = {.settings = &settings, .directory = "/"};
		struct target target = {&draft, setting};
		struct error error = {""};

		if (setting_specs[setting].list ? value_split(value, apply_item, &target, &error)
						: apply_item(&target, value, &error))
			assert(error.text[0]);
		else
			check(&settings);
	}
	free(value);
	return 0;
}
