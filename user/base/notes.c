// SPDX-License-Identifier: MIT
#include "base/notes.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/messages.h"

bool notes_are_full(const struct notes *notes)
{
	return notes->count == NOTES_MAX;
}

bool notes_have(const struct notes *notes, const char *text)
{
	for (size_t i = 0; i < notes->count; i++)
		if (strcmp(notes->texts[i], text) == 0)
			return true;
	return false;
}

void notes_add(struct notes *notes, const char *text)
{
	if (notes_have(notes, text))
		return;
	if (notes->count == NOTES_MAX - 1)
		text = "further notes are left out";
	if (!notes_are_full(notes))
		notes->texts[notes->count++] = duplicate(text);
}

void notes_log(const struct notes *notes)
{
	for (size_t i = 0; i < notes->count; i++)
		log_link(LOG_INFO, NULL, "note: %s", notes->texts[i]);
}

void notes_free(struct notes *notes)
{
	while (notes->count)
		free(notes->texts[--notes->count]);
}
