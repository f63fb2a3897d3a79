// SPDX-License-Identifier: MIT
#include "ipc/report.h"

#include <limits.h>
#include <stdbool.h>
#include <string.h>

#include "base/json.h"
#include "base/text.h"

#define TIME_MAX 1e11 /* in the year 5138 */

enum {
	STATUS_SIZE_MAX = 16 << 20,
	/* Parsing takes about 100 bytes for each. A link with 100,000 addresses has 400,000. */
	VALUES_MAX = 1 << 19,
	EVENT_SIZE_MAX = 16 << 10,
	TEXT_MAX = TEXT_ESCAPED_SIZE(PATH_MAX),
};

/* A list of these ends with one that has no key. The list of an object follows the object's own. */
struct field {
	const char *key;
	enum field_type type;
	unsigned int flags;
};

static const struct field status[] = {
#define FIELD(key, type, flags, ...) {key, FIELD_##type, flags},
#define OBJECT FIELD
#define END {0},
#include "ipc/status.def"
	{0},
};

static const struct field query[] = {
	{"time", FIELD_TIME, 0},
	{"path", FIELD_TEXT, 0},
	{"source", FIELD_TEXT, 0},
	{"destination", FIELD_TEXT, 0},
	{"type", FIELD_TEXT, 0},
	{"qtype", FIELD_NUMBER, NULLABLE},
	{"flags", FIELD_NUMBER, NULLABLE},
	{"subject", FIELD_TEXT, NULLABLE},
	{"outcome", FIELD_TEXT, 0},
	{"reason", FIELD_TEXT, 0},
	{0},
};

static const struct field welcome[] = {{"watching", FIELD_BOOLEAN, 0}, {0}};
static const struct field lost[] = {{"lost", FIELD_NUMBER, 0}, {0}};
static const struct field reloaded[] = {{"reloaded", FIELD_BOOLEAN, 0}, {0}};

static const struct field *next_field(const struct field *field)
{
	if (field->type == FIELD_ONE || field->type == FIELD_MANY)
		for (field++; field->key;)
			field = next_field(field);
	return field + 1;
}

static bool has_type(enum field_type type, const json_t *value)
{
	const char *text = json_string_value(value);

	switch (type) {
	case FIELD_TEXT:
	case FIELD_TEXTS:
		return text && json_string_length(value) < TEXT_MAX;
	case FIELD_HEALTH:
		return text && (strcmp(text, "ok") == 0 || strcmp(text, "inactive") == 0);
	case FIELD_NUMBER:
		return json_is_integer(value) && json_integer_value(value) >= 0;
	case FIELD_BOOLEAN:
		return json_is_boolean(value);
	case FIELD_TIME:
		return json_is_number(value) && json_number_value(value) >= 0 &&
		       json_number_value(value) < TIME_MAX;
	default:
		return json_is_object(value);
	}
}

static json_t *copy_object(const struct field *fields, const json_t *object);

/* A value that is no list, or one item of a list. */
static json_t *copy_item(const struct field *field, json_t *value)
{
	if (!has_type(field->type, value))
		return NULL;
	if (json_is_object(value))
		return copy_object(field + 1, value);
	return json_is_string(value) ? json_text(json_string_value(value)) : json_incref(value);
}

static json_t *copy_value(const struct field *field, json_t *value)
{
	json_t *list;

	if (json_is_null(value) && field->flags & NULLABLE)
		return json_null();
	if (field->type != FIELD_TEXTS && field->type != FIELD_MANY)
		return copy_item(field, value);
	list = json_is_array(value) ? json_array() : NULL;
	for (size_t i = 0; i < json_array_size(value); i++) {
		if (json_array_append_new(list, copy_item(field, json_array_get(value, i)))) {
			json_decref(list);
			return NULL;
		}
	}
	return list;
}

static json_t *copy_object(const struct field *fields, const json_t *object)
{
	json_t *copy = json_is_object(object) ? json_object() : NULL;

	for (const struct field *field = fields; copy && field->key; field = next_field(field)) {
		json_t *value = json_object_get(object, field->key);

		if (!value && field->flags & OPTIONAL)
			continue;
		if (json_object_set_new(copy, field->key, copy_value(field, value))) {
			json_decref(copy);
			return NULL;
		}
	}
	return copy;
}

/* An upper bound, since it counts within strings too. */
static size_t count_values(const char *line, size_t size)
{
	size_t count = 0;

	for (size_t i = 0; i < size; i++)
		count += line[i] == ',' || line[i] == '[' || line[i] == '{';
	return count;
}

static const struct field *shape_of(enum report_kind kind, const json_t *value)
{
	if (kind != REPORT_EVENT)
		return kind == REPORT_STATUS ? status : welcome;
	if (json_object_get(value, lost->key))
		return lost;
	return json_object_get(value, reloaded->key) ? reloaded : query;
}

size_t report_size_max(enum report_kind kind)
{
	return kind == REPORT_STATUS ? STATUS_SIZE_MAX : EVENT_SIZE_MAX;
}

json_t *report_read(enum report_kind kind, const char *line, size_t size)
{
	json_t *value, *copy;

	if (size > report_size_max(kind) || count_values(line, size) > VALUES_MAX)
		return NULL;
	value = json_loadb(line, size, 0, NULL);
	copy = copy_object(shape_of(kind, value), value);
	json_decref(value);
	return copy;
}

bool report_says(const json_t *report, const char *key, const char *text)
{
	const char *value = json_string_value(json_object_get(report, key));

	return value && strcmp(value, text) == 0;
}
