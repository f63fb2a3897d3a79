// SPDX-License-Identifier: MIT
#include "base/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"

#define UTF8_MARK "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"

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

/* The encoding that a byte-order mark announces, or NULL for UTF-8. */
static const char *marked_encoding(const struct text_file *text)
{
	static const struct {
		const char *name;
		const char *mark;
		size_t size;
	} encodings[] = {
		{"UTF-32LE", "\xff\xfe\0\0", 4},
		{"UTF-32BE", "\0\0\xfe\xff", 4},
		{"UTF-16LE", "\xff\xfe", 2},
		{"UTF-16BE", "\xfe\xff", 2},
	};

	for (size_t i = 0; i < ARRAY_SIZE(encodings); i++)
		if (text->size >= encodings[i].size &&
		    memcmp(text->bytes, encodings[i].mark, encodings[i].size) == 0)
			return encodings[i].name;
	return NULL;
}

static int convert_to_utf8(struct text_file *text, struct error *error)
{
	const char *encoding = marked_encoding(text);
	size_t in_left = text->size, out_left = 2 * text->size;
	char *in = text->bytes, *out, *converted;
	iconv_t converter;

	if (!encoding)
		return 0;
	converter = iconv_open("UTF-8", encoding);
	if ((intptr_t)converter == -1)
		return fail(error, "this system cannot convert %s; save it as UTF-8", encoding);
	out = converted = allocate(out_left + 1, 1);
	iconv(converter, &in, &in_left, &out, &out_left);
	iconv_close(converter);
	free(text->bytes);
	*text = (struct text_file){converted, (size_t)(out - converted)};
	return in_left ? fail(error, "not valid %s; save it as UTF-8", encoding) : 0;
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
