/* SPDX-License-Identifier: MIT */
/* Reads a line that a worker sent. A worker parses strangers' packets, so it is not believed. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

enum report_kind {
	REPORT_STATUS,
	REPORT_WELCOME, /* the answer to REQUEST_MONITOR */
	REPORT_EVENT,   /* a query, a number of lost ones, or word of a reload */
	REPORT_KIND_COUNT,
};

enum field_type {
	FIELD_TEXT,
	FIELD_HEALTH, /* "ok" or "inactive": only a command can find a worker dead or unresponsive
		       */
	FIELD_NUMBER,
	FIELD_BOOLEAN,
	FIELD_TIME,
	FIELD_TEXTS, /* a list */
	FIELD_ONE,   /* object */
	FIELD_MANY,  /* a list of objects */
};

enum field_flags {
	NULLABLE = 0x01, /* null stands for 0, for an empty text, or for no object */
	OPTIONAL = 0x02, /* an earlier release does not send it */
};

/* Of a line of that kind, in bytes. */
size_t report_size_max(enum report_kind kind);

/*
 * Returns a new object that has the documented fields with their types, and no others. Numbers are
 * not negative, and strings are safe to print. NULL if the line is anything else. Pure.
 */
json_t *report_read(enum report_kind kind, const char *line, size_t size);

/* Whether a status has that text under that key. */
bool report_says(const json_t *report, const char *key, const char *text);
