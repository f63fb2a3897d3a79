// SPDX-License-Identifier: MIT
/* Names as people type and read them. */
#include <ctype.h>
#include <idn2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>
#include <uniwidth.h>

#include "base/memory.h"
#include "base/text.h"
#include "wire/name.h"

#define HOST_NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
#define ESCAPE_SIZE (sizeof("\\xNN") - 1)

enum {
	ASCII_END = 0x80,
	LATIN_EXTENDED_A_END = 0x180,
	WIDE = 2, /* as Chinese and emoji are */
};

/* Reads the \xNN or the byte at `text`. Returns how much of the text that was, or 0. */
static size_t read_byte(const char *text, uint8_t *byte)
{
	*byte = (uint8_t)*text;
	if (*text != '\\')
		return 1;
	if (text[1] != 'x' || !isxdigit((uint8_t)text[2]) || !isxdigit((uint8_t)text[3]))
		return 0;
	*byte = (uint8_t)strtoul((char[]){text[2], text[3], '\0'}, NULL, 16);
	return ESCAPE_SIZE;
}

int name_parse_word(struct name *name, const char *text, struct error *error)
{
	*name = (struct name){0};
	do {
		uint8_t label[NS_MAXLABEL];
		size_t length = 0, taken;

		for (; *text && *text != '.'; text += taken) {
			if (length == NS_MAXLABEL)
				return fail(error, "a label is longer than %d bytes", NS_MAXLABEL);
			taken = read_byte(text, &label[length++]);
			if (!taken)
				return fail(error, "a backslash in a name must start \\xNN");
		}
		if (!length)
			return fail(error, "a name or one of its labels is empty");
		if (!name_append(name, label, length))
			return fail(error, "the name is longer than %d bytes", NS_MAXCDNAME - 2);
		text += *text == '.';
	} while (*text);
	return 0;
}

static int parse_host_name(struct name *name, const char *text, struct error *error)
{
	if (text[strspn(text, HOST_NAME_CHARACTERS)])
		return fail(error, "a name may hold only letters, digits, '-', '_' and '.'");
	return name_parse_word(name, text, error);
}

int name_parse(struct name *name, const char *text, struct error *error)
{
	char *ascii;
	int result;

	if (text_is_ascii(text))
		return parse_host_name(name, text, error);
	result = idn2_to_ascii_8z(text, &ascii, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL);
	if (result != IDN2_OK)
		return fail(error, "not a valid international name: %s", idn2_strerror(result));
	result = parse_host_name(name, ascii, error);
	idn2_free(ascii);
	return result;
}

int name_parse_typed(struct name *name, const char *text, struct error *error)
{
	const uint8_t *bytes = (const uint8_t *)text;
	size_t size = strlen(text) + 1;
	uint8_t *composed;
	int result;

	for (size_t at = 0, plain; text[at]; at += plain) {
		plain = text[at] == ',' ? 0 : text_printable_size(bytes + at, size - at);
		if (!plain)
			return fail(error, "in a name, write the byte 0x%02x as \\x%02x", bytes[at],
				    bytes[at]);
	}
	if (strchr(text, '\\'))
		return name_parse_word(name, text, error);
	composed = allocated(u8_normalize(UNINORM_NFC, bytes, size, NULL, &size));
	result = name_parse_word(name, (const char *)composed, error);
	free(composed);
	return result;
}

/* Whether it is UTF-8 in the one form, NFC, that an accented letter has for mDNS. */
static bool is_composed(const uint8_t *label)
{
	size_t size = 0;
	uint8_t *composed = u8_normalize(UNINORM_NFC, label + 1, *label, NULL, &size);
	bool same = composed && size == *label && memcmp(composed, label + 1, size) == 0;

	free(composed);
	return same;
}

static bool is_in(ucs4_t point, uint32_t categories)
{
	return uc_is_general_category_withtable(point, categories);
}

/* As a full-width letter or a ligature is. */
static bool is_variant_of_ascii(ucs4_t point)
{
	ucs4_t parts[UC_DECOMPOSITION_MAX_LENGTH];
	int tag;

	return uc_decomposition(point, &tag, parts) > 0 && tag != UC_DECOMP_CANONICAL &&
	       parts[0] < ASCII_END;
}

/* Phonetics has many Latin letters that look like those of ASCII, and languages have few. */
static bool is_common_latin(ucs4_t point)
{
	const uc_script_t *script = uc_script(point);

	return script && strcmp(script->name, "Latin") == 0 &&
	       (point < LATIN_EXTENDED_A_END ||
		uc_canonical_decomposition(point, (ucs4_t[UC_DECOMPOSITION_MAX_LENGTH]){0}) > 0);
}

/* `before` and `after` are the bytes on either side of it, or 0. */
static bool is_unmistakable(ucs4_t point, uint8_t before, uint8_t after)
{
	bool is_wide = uc_width(point, "UTF-8") == WIDE;

	if (is_variant_of_ascii(point))
		return false;
	if (is_in(point, UC_CATEGORY_MASK_M))
		return before >= ASCII_END;
	if (!is_in(point, UC_CATEGORY_MASK_L | UC_CATEGORY_MASK_Nd))
		return is_wide && is_in(point, UC_CATEGORY_MASK_So);
	/* Within an ASCII word or number, those of other scripts can pass for a part of it. */
	if (isalpha(before) || isalpha(after))
		return is_wide || is_common_latin(point);
	return is_wide || !(isdigit(before) || isdigit(after)) ||
	       !is_in(point, UC_CATEGORY_MASK_Lm | UC_CATEGORY_MASK_Nd);
}

/* The size of the character at this place in a label, or 0 if a word can't have it as it is. */
static size_t plain_size(const uint8_t *label, size_t at, bool composed)
{
	const uint8_t *bytes = label + 1 + at;
	size_t left = *label - at, size = text_printable_size(bytes, left);
	ucs4_t point;

	/* These separate words, lists, labels and zones, or make an address. */
	if (size <= 1)
		return size && !strchr(" ,.%:\\", *bytes);
	u8_mbtouc(&point, bytes, size);
	return composed && is_unmistakable(point, at ? bytes[-1] : 0, size < left ? bytes[size] : 0)
		       ? size
		       : 0;
}

static char *write_word(char *out, const uint8_t *label, bool escape_first)
{
	bool composed = is_composed(label);

	for (size_t at = 0; at < *label;) {
		size_t size = escape_first && !at ? 0 : plain_size(label, at, composed);

		if (size)
			out = mempcpy(out, label + 1 + at, size);
		else
			out += snprintf(out, ESCAPE_SIZE + 1, "\\x%02x", label[1 + at]);
		at += size ? size : 1;
	}
	return out;
}

static char *write_for_zone_file(char *out, const uint8_t *label)
{
	for (const uint8_t *byte = label + 1; byte <= label + *label; byte++) {
		if (!isgraph(*byte))
			out += snprintf(out, ESCAPE_SIZE + 1, "\\%03u", *byte);
		else
			out += snprintf(out, ESCAPE_SIZE + 1, "%s%c",
					strchr("\"$().;@\\", *byte) ? "\\" : "", *byte);
	}
	return out;
}

/* Whether it would read as a marker such as "(none)", an option, or an IPv4 address. */
static bool starts_as_no_name(const struct name *name)
{
	if (name->wire[1] == '(' || name->wire[1] == '-')
		return true;
	for (const uint8_t *label = name->wire; *label; label += *label + 1)
		for (size_t i = 1; i <= *label; i++)
			if (!isdigit(label[i]) && label[i] != '/')
				return false;
	return name->labels > 1;
}

const char *name_format(const struct name *name, enum name_notation notation,
			char text[NAME_TEXT_SIZE])
{
	char *out = text;

	for (const uint8_t *label = name->wire; *label; label += *label + 1) {
		bool first = label == name->wire;

		if (!first)
			*out++ = '.';
		out = notation == NAME_AS_WORD
			      ? write_word(out, label, first && starts_as_no_name(name))
			      : write_for_zone_file(out, label);
	}
	*out = '\0';
	return text;
}
