/* SPDX-License-Identifier: MIT */
/* Notes on settings that are valid but can't do what they seem to. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum {
	NOTES_MAX = 40, /* the last then says that there are more */
};

/* Starts zeroed. */
struct notes {
	char *texts[NOTES_MAX];
	size_t count;
};

/* A repeat is left out. */
void notes_add(struct notes *notes, const char *text);
bool notes_have(const struct notes *notes, const char *text);
bool notes_are_full(const struct notes *notes);

void notes_log(const struct notes *notes);
void notes_free(struct notes *notes);
