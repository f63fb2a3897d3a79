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

enum type {
	TEXT,
	HEALTH, /* only a command can find that a worker is dead or unresponsive */
	NUMBER,
	BOOLEAN,
	TIME,
	OBJECT,
};

enum {
	NULLABLE = 0x01,
	OPTIONAL = 0x02, /* an earlier release does not send it */
	LIST = 0x04,     /* of that type */
};

/* A list of these ends with one that has no key. */
struct field {
	const char *key;
	enum type type;
	unsigned int flags;
	const struct field *fields; /* of an object */
};

/* clang-format off */
static const struct field address[] = {
	{"address", .type = TEXT}, {"temporary", .type = BOOLEAN}, {"deprecated", .type = BOOLEAN}, {0},
};

static const struct field host[] = {
	{"links", .type = NUMBER}, {"addresses", .type = NUMBER}, {"resyncs", .type = NUMBER}, {0},
};

static const struct field maps[] = {
	{"addresses", .type = NUMBER}, {"capacity", .type = NUMBER}, {"uncached", .type = NUMBER}, {0},
};

static const struct field proxy[] = {
	{"file", .type = TEXT}, {"nodes", .type = NUMBER}, {"groups", .type = NUMBER}, {0},
};

static const struct field queue[] = {{"length", .type = NUMBER}, {"capacity", .type = NUMBER}, {0}};
/* clang-format on */

static const struct field policy[] = {
	{"allow", TEXT, .flags = LIST},
	{"deny", TEXT, .flags = LIST},
	{"hide", TEXT, .flags = LIST | OPTIONAL},
	{"refuse", .type = TEXT},
	{"qtypes", TEXT, .flags = LIST},
	{"privacy_addresses", .type = TEXT},
	{"rate_limit", .type = NUMBER},
	{"source_rate_limit", .type = NUMBER},
	{"multicast", .type = TEXT},
	{"multicast_delay_ms", .type = NUMBER},
	{"dialect", .type = TEXT},
	{"icmp4", .type = BOOLEAN},
	{0},
};

static const struct field status[] = {
	{"interface", .type = TEXT},
	{"ifindex", .type = NUMBER},
	{"health", .type = HEALTH},
	{"warnings", TEXT, .flags = LIST},
	{"mode", .type = TEXT},
	{"mode_reason", .type = TEXT},
	{"mode_cost", TEXT, .flags = OPTIONAL},
	{"native_hint", TEXT, .flags = NULLABLE | OPTIONAL},
	{"attachment", .type = TEXT},
	{"program_id", NUMBER, .flags = NULLABLE},
	{"fast_path", .type = TEXT},
	{"supervisor_pid", .type = NUMBER},
	{"worker_pid", .type = NUMBER},
	{"user", .type = TEXT},
	{"uptime_seconds", .type = NUMBER},
	{"config", TEXT, .flags = NULLABLE},
	{"names", TEXT, .flags = LIST},
	{"groups", TEXT, .flags = LIST},
	{"addresses", OBJECT, LIST, address},
	{"host", OBJECT, 0, host},
	{"maps", OBJECT, NULLABLE, maps},
	{"policy", OBJECT, 0, policy},
	{"proxy", OBJECT, NULLABLE, proxy},
	{"queue", OBJECT, 0, queue},
	{0},
};

static const struct field query[] = {
	{"time", .type = TIME},
	{"path", .type = TEXT},
	{"source", .type = TEXT},
	{"destination", .type = TEXT},
	{"type", .type = TEXT},
	{"qtype", NUMBER, .flags = NULLABLE},
	{"flags", NUMBER, .flags = NULLABLE},
	{"subject", TEXT, .flags = NULLABLE},
	{"outcome", .type = TEXT},
	{"reason", .type = TEXT},
	{0},
};

static const struct field welcome[] = {{"watching", .type = BOOLEAN}, {0}};
static const struct field lost[] = {{"lost", .type = NUMBER}, {0}};
static const struct field reloaded[] = {{"reloaded", .type = BOOLEAN}, {0}};

static json_t *copy_object(const struct field *fields, const json_t *object);

static json_t *copy_item(const struct field *field, json_t *value)
{
	switch (field->type) {
	case TEXT:
		return json_is_string(value) && json_string_length(value) < TEXT_MAX
			       ? json_text(json_string_value(value))
			       : NULL;
	case HEALTH:
		return json_is_string(value) && (strcmp(json_string_value(value), "ok") == 0 ||
						 strcmp(json_string_value(value), "inactive") == 0)
			       ? json_incref(value)
			       : NULL;
	case NUMBER:
		return json_is_integer(value) && json_integer_value(value) >= 0 ? json_incref(value)
										: NULL;
	case BOOLEAN:
		return json_is_boolean(value) ? json_incref(value) : NULL;
	case TIME:
		return json_is_number(value) && json_number_value(value) >= 0 &&
				       json_number_value(value) < TIME_MAX
			       ? json_incref(value)
			       : NULL;
	default:
		return copy_object(field->fields, value);
	}
}

static json_t *copy_value(const struct field *field, json_t *value)
{
	json_t *list;

	if (json_is_null(value) && field->flags & NULLABLE)
		return json_null();
	if (!(field->flags & LIST))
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

	for (const struct field *field = fields; copy && field->key; field++) {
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
