// SPDX-License-Identifier: MIT
#include "config/config_file.h"

#include <fnmatch.h>
#include <libgen.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/memory.h"
#include "config/options.h"
#include "config/proxy_file.h"
#include "host/link.h"

#define COMMENT_MARKS "#;"

/*
 * Sections of one rank make one level, and a higher rank wins. A pattern's rank is its exactness,
 * then whether it matches the link's present name, then its place in the file.
 */
#define RANK_GENERAL 0
#define RANK_EXACTNESS_SHIFT 33
#define RANK_PRESENT_NAME (1ULL << 32)
#define RANK_FORMER_NAME (UINT64_MAX - 2)
#define RANK_NAME (UINT64_MAX - 1)
#define RANK_NONE UINT64_MAX

enum {
	PATTERN_SECTIONS_MAX = 256, /* each that matches a link takes a pass */
};

/* One pass over the file, which checks every section or applies those of one rank. */
struct parser {
	struct level level;
	bool reading; /* the lines of this section count */
	int (*enter)(struct parser *parser, const char *heading, struct error *error);
	uint32_t sections;

	uint32_t patterns;
	bool reads_proxies;
	struct settings *general; /* its lists count towards every section's limits */

	const struct link_names *link;
	char **other_names;
	size_t other_count;
	uint64_t rank, next_rank;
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
	int result = *path ? proxy_file_read(path, &proxy, error) : 0;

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
	if (option_apply(option, &parser->level, has_value ? value : NULL, error))
		return -1;
	if (parser->reads_proxies && strcmp(option->name, "proxy") == 0)
		return check_proxy_file(parser->level.settings->proxy_path, error);
	return 0;
}

/* A section that can never match would be ignored in silence, with any denial in it. */
static int check_heading(const char *name, struct error *error)
{
	static const char *const not_interfaces[] = {"general", "global", "default", "all"};

	if (pattern_has_wildcards(name))
		return pattern_check(name, error);
	if (!*name || strlen(name) >= IF_NAMESIZE || strpbrk(name, LINES_BLANKS "/:,\"'"))
		return fail(error,
			    "a section takes one interface or pattern, such as [eth0] or [eth*]");
	for (size_t i = 0; i < ARRAY_SIZE(not_interfaces); i++)
		if (strcasecmp(name, not_interfaces[i]) == 0)
			return fail(error, "general settings go first, without a heading");
	return 0;
}

static int enter_to_check(struct parser *parser, const char *heading, struct error *error)
{
	struct settings *settings = parser->level.settings;

	if (parser->sections == 1)
		*parser->general = *settings;
	settings->policy = parser->general->policy;
	settings->hide_count = parser->general->hide_count;
	parser->level.has_names = parser->level.has_allow = false;
	if (pattern_has_wildcards(heading) && ++parser->patterns > PATTERN_SECTIONS_MAX)
		return fail(error, "more than the limit of %d sections with patterns",
			    PATTERN_SECTIONS_MAX);
	return check_heading(heading, error);
}

static uint64_t rank_name(const struct parser *parser, const char *heading)
{
	const struct link_names *link = parser->link;

	for (size_t i = 0; i < parser->other_count; i++)
		if (strcmp(heading, parser->other_names[i]) == 0)
			return RANK_NAME;
	if (strcasecmp(heading, link->name) == 0)
		return RANK_NAME;
	return link->former && strcasecmp(heading, link->former) == 0 ? RANK_FORMER_NAME
								      : RANK_NONE;
}

static uint64_t rank_pattern(const struct parser *parser, const char *heading)
{
	const struct link_names *link = parser->link;
	uint64_t rank =
		(uint64_t)pattern_exactness(heading) << RANK_EXACTNESS_SHIFT | parser->sections;

	if (fnmatch(heading, link->name, FNM_CASEFOLD) == 0)
		return rank | RANK_PRESENT_NAME;
	return link->former && fnmatch(heading, link->former, FNM_CASEFOLD) == 0 ? rank : RANK_NONE;
}

static int enter_to_apply(struct parser *parser, const char *heading, struct error *error)
{
	uint64_t rank;

	if (!parser->link)
		return LINES_STOP;
	rank = pattern_has_wildcards(heading) ? rank_pattern(parser, heading)
					      : rank_name(parser, heading);
	parser->reading = rank == parser->rank;
	if (rank > parser->rank && rank < parser->next_rank)
		parser->next_rank = rank;
	if (!parser->reading || rank != RANK_NAME)
		return 0;
	/* They may be meant for two interfaces, so don't mix them. */
	if (strcasecmp(heading, parser->own_heading) == 0 &&
	    strcmp(heading, parser->own_heading) != 0)
		return fail(error, "this differs from [%s] only in case", parser->own_heading);
	snprintf(parser->own_heading, sizeof(parser->own_heading), "%s", heading);
	return 0;
}

static int read_heading(struct parser *parser, char *line, struct error *error)
{
	char *end = strchr(line, ']');

	/* A pattern may hold brackets of its own. */
	while (end && !is_comment_or_end(end + 1) &&
	       memchr(line + 1, '[', (size_t)(end - line - 1)))
		end = strchr(end + 1, ']');
	if (!end || !is_comment_or_end(end + 1))
		return fail(error, "expected '[INTERFACE]' alone on its line");
	*end = '\0';
	parser->sections++;
	return parser->enter(parser, lines_trim(line + 1), error);
}

static int read_line(void *context, char *line, struct error *error)
{
	struct parser *parser = context;

	if (is_comment_or_end(line))
		return 0;
	if (line[0] == '[')
		return read_heading(parser, line, error);
	return parser->reading ? read_setting(parser, line, error) : 0;
}

static int pass_over(const struct config_file *file, struct parser *parser,
		     struct settings *settings, struct error *error)
{
	char *copy = duplicate(file->path);
	int result;

	parser->level = (struct level){.settings = settings, .directory = dirname(copy)};
	parser->reading = parser->rank == RANK_GENERAL;
	parser->sections = 0;
	parser->next_rank = RANK_NONE;
	result = lines_split(file->path, &file->text, read_line, parser, error);
	free(copy);
	return result;
}

int config_file_check(const struct config_file *file, bool proxies, struct error *error)
{
	struct settings *trials = allocate(2, sizeof(*trials));
	struct parser parser = {
		.enter = enter_to_check, .reads_proxies = proxies, .general = &trials[1]};
	int result;

	options_begin(trials);
	result = pass_over(file, &parser, trials, error);
	free(trials);
	return result;
}

static void keep_name(const char *name, void *context)
{
	struct parser *parser = context;

	parser->other_names = grow(parser->other_names, parser->other_count, sizeof(char *));
	parser->other_names[parser->other_count++] = duplicate(name);
}

int config_file_apply(const struct config_file *file, const struct link_names *link,
		      struct settings *settings, struct error *error)
{
	struct parser parser = {.enter = enter_to_apply, .link = link, .rank = RANK_GENERAL};
	int result = 0;

	if (link && link->index)
		link_visit_other_names(link->index, keep_name, &parser);
	for (; !result && parser.rank != RANK_NONE; parser.rank = parser.next_rank)
		result = pass_over(file, &parser, settings, error);
	for (size_t i = 0; i < parser.other_count; i++)
		free(parser.other_names[i]);
	free(parser.other_names);
	return result;
}
