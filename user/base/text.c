// SPDX-License-Identifier: MIT
#include "base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unictype.h>
#include <unistr.h>

void string_set(struct string *string, const char *format, ...)
{
	struct string result;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(result.text, sizeof(result.text), format, arguments);
	va_end(arguments);
	memcpy(string->text, result.text, strlen(result.text) + 1);
}

void text_append(char text[STRING_SIZE], const char *separator, const char *format, ...)
{
	struct string more;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(more.text, sizeof(more.text), format, arguments);
	va_end(arguments);
	string_set(&more, "%s%s%s", text, text[0] ? separator : "", more.text);
	memcpy(text, more.text, strlen(more.text) + 1);
}

bool text_is_ascii(const char *text)
{
	while (*text)
		if (*text++ & 0x80)
			return false;
	return true;
}

size_t text_printable_size(const uint8_t *bytes, size_t length)
{
	ucs4_t point;
	int size = length ? u8_mbtoucr(&point, bytes, length) : -1;

	if (size < 0 || uc_is_property_default_ignorable_code_point(point) ||
	    (point != ' ' &&
	     uc_is_general_category_withtable(point, UC_CATEGORY_MASK_C | UC_CATEGORY_MASK_Z)))
		return 0;
	return (size_t)size;
}

const char *text_escape(char *out, size_t size, const void *bytes, size_t length)
{
	const uint8_t *in = bytes;
	size_t used = 0;

	for (size_t at = 0; at < length;) {
		size_t plain = text_printable_size(in + at, length - at);
		size_t needed = plain ? plain : strlen("\\xNN");

		if (used + needed >= size)
			break;
		if (plain)
			memcpy(out + used, in + at, plain);
		else
			snprintf(out + used, size - used, "\\x%02x", in[at]);
		used += needed;
		at += plain ? plain : 1;
	}
	out[used] = '\0';
	return out;
}

bool text_take_digits(const char **text, uint64_t *number)
{
	const char *start = *text;

	for (; **text >= '0' && **text <= '9'; ++*text)
		if (__builtin_mul_overflow(*number, 10, number) ||
		    __builtin_add_overflow(*number, **text - '0', number))
			return false;
	return *text != start;
}

bool text_to_number(const char *text, uint64_t max, uint64_t *number)
{
	uint64_t value = 0;

	if (!text_take_digits(&text, &value) || *text || value > max)
		return false;
	*number = value;
	return true;
}
