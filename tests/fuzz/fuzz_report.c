// SPDX-License-Identifier: MIT
/* What a worker sends to a command. Whatever is accepted must be safe to print. */
#include <assert.h>
#include <stdint.h>
#include <string.h>

#include "base/text.h"
#include "ipc/report.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check(json_t *value)
{
	const char *text = json_string_value(value), *key;
	json_t *member;
	size_t index;

	for (size_t size; text && *text; text += size) {
		size = text_printable_size((const uint8_t *)text, strlen(text));
		assert(size);
	}
	assert(json_number_value(value) >= 0);
	json_array_foreach (value, index, member)
		check(member);
	json_object_foreach (value, key, member) {
		assert(!key[strspn(key, "abcdefghijklmnopqrstuvwxyz4_")]);
		check(member);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	for (enum report_kind kind = 0; kind < REPORT_KIND_COUNT; kind++) {
		json_t *report = report_read(kind, (const char *)data, size);
		json_t *warning;
		size_t index;

		if (!report)
			continue;
		check(report);
		json_array_foreach (json_object_get(report, "warnings"), index, warning)
			assert(json_is_string(warning));
		json_decref(report);
	}
	return 0;
}
