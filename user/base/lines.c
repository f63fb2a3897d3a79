// SPDX-License-Identifier: MIT
#include "base/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <unistr.h>

#include "base/memory.h"

#define NO_BREAK_SPACE "\xc2\xa0"

enum {
	BYTE_ORDER_MARK = 0xfeff,
	UTF8_SIZE_MAX = 4,
};

static bool is_null_device(const struct stat *file)
{
	struct stat null;

	return S_ISCHR(file->st_mode) && stat("/dev/null", &null) == 0 &&
	       file->st_rdev == null.st_rdev;
}

/* Asks for one byte more than the file should have, so that growth is not mistaken for its end. */
static int read_exactly(int fd, size_t size, struct text_file *text, struct error *error)
{
	text->bytes = allocate(size + 1, 1);
	while (text->size <= size) {
		ssize_t count = read(fd, text->bytes + text->size, size + 1 - text->size);

		if (count == 0)
			return 0;
		if (count < 0 && errno != EINTR)
			return fail(error, "%s", error_cause(errno).text);
		if (count > 0)
			text->size += (size_t)count;
	}
	return fail(error, "it grew while it was being read; try again");
}

static int read_file(const char *path, struct text_file *text, struct error *error)
{
	struct stat file;
	int fd, result;

	/* Look first, since merely opening a device can have an effect. */
	if (stat(path, &file))
		return fail(error, "%s", error_cause(errno).text);
	if (!S_ISREG(file.st_mode) && !is_null_device(&file))
		return fail(error, "not a regular file");
	fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
	/* The size must be that of the file we hold: an editor may just have replaced it. */
	if (fd < 0 || fstat(fd, &file))
		result = fail(error, "%s", error_cause(errno).text);
	else if (file.st_size > LINES_FILE_MAX)
		result = fail(error, "larger than the limit of %d MiB", LINES_FILE_MAX >> 20);
	else
		result = read_exactly(fd, (size_t)file.st_size, text, error);
	if (fd >= 0)
		close(fd);
	return result;
}

struct encoding {
	const char *name;
	size_t unit_size;
	bool big_endian;
};

/* Past the end of the text it gives 0, which completes no surrogate pair. */
static uint32_t unit_at(const struct text_file *text, size_t at, const struct encoding *encoding)
{
	size_t size = encoding->unit_size;
	uint32_t unit = 0;

	for (size_t i = 0; i < size && at + size <= text->size; i++)
		unit = unit << CHAR_BIT |
		       (uint8_t)text->bytes[at + (encoding->big_endian ? i : size - 1 - i)];
	return unit;
}

/* The encoding that a byte-order mark announces, or NULL for UTF-8. */
static const struct encoding *marked_encoding(const struct text_file *text)
{
	static const struct encoding encodings[] = {
		{"UTF-32LE", 4, false},
		{"UTF-32BE", 4, true},
		{"UTF-16LE", 2, false},
		{"UTF-16BE", 2, true},
	};

	for (size_t i = 0; i < ARRAY_SIZE(encodings); i++)
		if (unit_at(text, 0, &encodings[i]) == BYTE_ORDER_MARK)
			return &encodings[i];
	return NULL;
}

/* iconv() would load modules, which the static file can't, and a small system lacks. */
static int convert_to_utf8(struct text_file *text, struct error *error)
{
	const struct encoding *encoding = marked_encoding(text);
	size_t at = 0, used = 0;
	uint8_t *converted;
	bool whole;

	if (!encoding)
		return 0;
	converted = allocate(2 * text->size + 1, 1);
	while (at + encoding->unit_size <= text->size) {
		ucs4_t point = unit_at(text, at, encoding);
		uint16_t pair[] = {(uint16_t)point, (uint16_t)unit_at(text, at + 2, encoding)};
		int units = encoding->unit_size == 2 ? u16_mbtoucr(&point, pair, 2) : 1;
		int size = units < 0 ? -1 : u8_uctomb(converted + used, point, UTF8_SIZE_MAX);

		if (size < 0)
			break;
		at += (size_t)units * encoding->unit_size;
		used += (size_t)size;
	}
	whole = at == text->size;
	free(text->bytes);
	*text = (struct text_file){(char *)converted, used};
	return whole ? 0 : fail(error, "not valid %s; save it as UTF-8", encoding->name);
}

static int handle_line(const char *start, size_t length, lines_handler *handler, void *context,
		       struct error *error)
{
	char copy[LINES_LENGTH_MAX + 1];
	char *line;

	if (length > LINES_LENGTH_MAX)
		return fail(error, "the line is longer than the limit of %d bytes",
			    LINES_LENGTH_MAX);
	memcpy(copy, start, length);
	copy[length] = '\0';
	/* Text pasted from a web page has these, and nobody can see why it would be wrong. */
	for (char *at = copy; (at = strstr(at, NO_BREAK_SPACE));)
		memset(at, ' ', strlen(NO_BREAK_SPACE));
	line = lines_trim(copy);
	return *line ? handler(context, line, error) : 0;
}

int lines_fail_at(const char *path, const struct line_place *place, struct error *error)
{
	bool cut = place->length > LINES_QUOTED_MAX;

	return fail_within(error, "%s:%zu: '%.*s%s'", path, place->number,
			   cut ? LINES_QUOTED_MAX : (int)place->length, place->start,
			   cut ? "..." : "");
}

int lines_split(const char *path, const struct text_file *text, lines_handler *handler,
		void *context, struct line_place *place, struct error *error)
{
	const char *at = text->bytes, *end = at + text->size;
	int result = 0;

	for (size_t number = 1; at < end && result != LINES_STOP; number++) {
		size_t length;

		/* On any line, because files get concatenated. */
		if (strncmp(at, UTF8_MARK, strlen(UTF8_MARK)) == 0)
			at += strlen(UTF8_MARK);
		length = strcspn(at, "\r\n");
		if (at + length < end && !at[length])
			return fail(error,
				    "%s:%zu: a NUL byte: this is not text, or it is UTF-16 with no "
				    "byte-order mark; save it as UTF-8",
				    path, number);
		if (place)
			*place = (struct line_place){number, at, length};
		result = handle_line(at, length, handler, context, error);
		if (result < 0)
			return lines_fail_at(path, &(struct line_place){number, at, length}, error);
		at += length;
		at += at[0] == '\r' && at[1] == '\n' ? 2 : 1;
	}
	return 0;
}

int lines_load(const char *path, struct text_file *text, struct error *error)
{
	*text = (struct text_file){0};
	if (read_file(path, text, error) == 0 && convert_to_utf8(text, error) == 0)
		return 0;
	free(text->bytes);
	*text = (struct text_file){0};
	return fail_within(error, "cannot read %s", path);
}

int lines_load_input(struct text_file *text, struct error *error)
{
	*text = (struct text_file){allocate(LINES_FILE_MAX + 1, 1), 0};
	text->size = fread(text->bytes, 1, LINES_FILE_MAX + 1, stdin);
	if (ferror(stdin))
		error_set(error, 0, "%s", error_cause(errno).text);
	else if (text->size > LINES_FILE_MAX)
		error_set(error, 0, "larger than the limit of %d MiB", LINES_FILE_MAX >> 20);
	else if (convert_to_utf8(text, error) == 0)
		return 0;
	return fail_within(error, "cannot read standard input");
}

int lines_read(const char *path, lines_handler *handler, void *context, struct error *error)
{
	struct text_file text;
	int result = lines_load(path, &text, error);

	if (!result)
		result = lines_split(path, &text, handler, context, NULL, error);
	free(text.bytes);
	return result;
}

char *lines_trim(char *text)
{
	size_t length;

	text += strspn(text, LINES_BLANKS);
	length = strlen(text);
	while (length && strchr(LINES_BLANKS, text[length - 1]))
		length--;
	text[length] = '\0';
	return text;
}

char *lines_word(char **rest)
{
	char *word = *rest + strspn(*rest, LINES_BLANKS);
	char *end = word + strcspn(word, LINES_BLANKS "#");

	*rest = *end && *end != '#' ? end + 1 : end;
	*end = '\0';
	return end > word ? word : NULL;
}
