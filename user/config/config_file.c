// SPDX-License-Identifier: MIT
#include "config/config_file.h"

#include <libgen.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/lines.h"
#include "base/memory.h"
#include "config/options.h"
#include "config/proxy_file.h"

#define COMMENT_MARKS "#;"

struct parser {
	const char *interface;
	unsigned int link; /* its index, or 0 if it does not exist */
	struct level general, own, foreign;
	struct level *current;
	struct policy general_policy;  /* its rules count towards every section's limit */
	char own_heading[IF_NAMESIZE]; /* as the file spells it; empty until it does */
};

static bool is_comment_or_end(const char *text)
{
	text += strspn(text, LINES_BLANKS);
	return !*text || strchr(COMMENT_MARKS, *text);
}

/* A comment starts after a blank, so that a path may hold '#'. */
static char *without_comment(char *text)
{
	for (char *at = text; *at; at++) {
		if (strchr(LINES_BLANKS, at[0]) && at[1] && strchr(COMMENT_MARKS, at[1])) {
			*at = '\0';
			break;
		}
	}
	return lines_trim(text);
}

/* Strips quotes and the comment. Nothing is special between quotes. */
static int read_value(char **value, struct error *error)
{
	char *start = *value + strspn(*value, LINES_BLANKS), *end;

	if (*start != '"' && *start != '\'') {
		*value = without_comment(*value);
		return 0;
	}
	end = strchr(start + 1, *start);
	if (!end)
		return fail(error, "the closing quote is missing");
	if (!is_comment_or_end(end + 1))
		return fail(error, "text follows the closing quote; quote the whole value");
	*end = '\0';
	*value = start + 1;
	return 0;
}

static int check_proxy_file(const char *path, struct error *error)
{
	struct proxy *proxy = NULL;
	int result = path ? proxy_file_read(path, &proxy, error) : 0;

	proxy_free(proxy);
	return result;
}

static int read_setting(struct parser *parser, char *line, struct error *error)
{
	char *value = line + strcspn(line, "=" COMMENT_MARKS), *key;
	bool has_value = *value == '=';
	const struct option_spec *option;

	*value++ = '\0';
	key = lines_trim(line);
	option = option_find(key);
	if (!option && !has_value)
		return fail(error, "expected 'key = value' or '[INTERFACE]'");
	if (!option)
		return fail(error, "unknown key; nixdp.conf(5) lists them");
	if (has_value && read_value(&value, error))
		return -1;
	if (option_apply(option, parser->current, has_value ? value : NULL, error))
		return -1;
	if (!parser->interface && strcmp(option->name, "proxy") == 0)
		return check_proxy_file(parser->current->settings->proxy_path, error);
	return 0;
}

/* A section that can never match would be ignored in silence, with any denial in it. */
static int check_heading(const char *name, struct error *error)
{
	static const char *const not_interfaces[] = {"general", "global", "default", "all"};

	if (!*name || strlen(name) >= IF_NAMESIZE || strpbrk(name, LINES_BLANKS "/:,*?[\"'"))
		return fail(error, "a section takes the name of one interface, such as [eth0]");
	for (size_t i = 0; i < ARRAY_SIZE(not_interfaces); i++)
		if (strcasecmp(name, not_interfaces[i]) == 0)
			return fail(error, "general settings go first, without a heading");
	return 0;
}

/* An interface answers to its alternative names too. */
static bool is_own_heading(const struct parser *parser, const char *name)
{
	return parser->interface && (strcasecmp(name, parser->interface) == 0 ||
				     (parser->link && if_nametoindex(name) == parser->link));
}

static int enter_section(struct parser *parser, const char *name, struct error *error)
{
	if (parser->current == &parser->general)
		parser->general_policy = parser->general.settings->policy;
	if (!is_own_heading(parser, name)) {
		parser->current = &parser->foreign;
		parser->foreign.has_names = parser->foreign.has_allow = false;
		parser->foreign.settings->policy = parser->general_policy;
		return 0;
	}
	/* They may be meant for two interfaces, so don't mix them. */
	if (strcasecmp(name, parser->own_heading) == 0 && strcmp(name, parser->own_heading) != 0)
		return fail(error, "this differs from [%s] only in case", parser->own_heading);
	memcpy(parser->own_heading, name, strlen(name) + 1);
	parser->current = &parser->own;
	return 0;
}

static int read_heading(struct parser *parser, char *line, struct error *error)
{
	char *end = strchr(line, ']');
	const char *name;

	if (!end || !is_comment_or_end(end + 1))
		return fail(error, "expected '[INTERFACE]' alone on its line");
	*end = '\0';
	name = lines_trim(line + 1);
	return check_heading(name, error) ? -1 : enter_section(parser, name, error);
}

static int read_line(void *parser, char *line, struct error *error)
{
	if (is_comment_or_end(line))
		return 0;
	if (line[0] == '[')
		return read_heading(parser, line, error);
	return read_setting(parser, line, error);
}

int config_file_apply(struct settings *settings, const char *path, const char *interface,
		      struct error *error)
{
	char *copy = duplicate(path);
	const char *directory = dirname(copy);
	struct settings discarded;
	struct parser parser = {
		.interface = interface,
		.link = interface ? if_nametoindex(interface) : 0,
		.general = {.settings = settings, .directory = directory},
		.own = {.settings = settings, .directory = directory},
		.foreign = {.settings = &discarded, .directory = directory},
		.current = &parser.general,
	};
	int result;

	options_begin(&discarded);
	result = lines_read(path, read_line, &parser, error);
	settings_free(&discarded);
	free(copy);
	return result;
}
