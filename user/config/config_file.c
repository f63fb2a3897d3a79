// SPDX-License-Identifier: MIT
#include "config/config_file.h"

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
#define RANK_EXACTNESS_SHIFT 33
#define RANK_PRESENT_NAME (1ULL << 32)
#define RANK_BELOW_FORMER_NAMES (RANK_NAME - USED_NAMES_MAX - 1)
#define RANK_NONE RANK_FLAGS

static const char *const general_words[] = {"global", "general", "default", "all"};

enum {
	PATTERN_SECTIONS_MAX = 256, /* each that matches a link takes a pass */
};

/* One pass over the file, which checks the sections, visits them or applies those of one rank. */
struct parser {
	const struct config_file *file;
	struct level level;
	bool reading; /* the lines of this section count */
	int (*enter)(struct parser *parser, const char *heading, struct error *error);
	uint32_t sections;

	uint32_t patterns;
	bool reads_proxies;
	const struct settings *general; /* its lists count towards every section's limits */

	section_visitor *visit;
	void *context;

	const struct link_names *link;
	struct trace *trace;
	char **other_names;
	size_t other_count;
	uint64_t rank, next_rank;
	char own_heading[IF_NAMESIZE]; /* as the file spells it; empty until it does */
};

/* A bit for `config_file.links`, or 0. */
static unsigned int general_word(const char *heading)
{
	for (size_t i = 0; i < ARRAY_SIZE(general_words); i++)
		if (strcasecmp(heading, general_words[i]) == 0)
			return 1U << i;
	return 0;
}

bool config_file_is_general_word(const char *heading)
{
	return general_word(heading);
}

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

/* A section that can never match would be ignored, with any denial in it. */
static int check_heading(const char *name, struct error *error)
{
	if (pattern_has_wildcards(name))
		return pattern_check(name, error);
	if (!*name || strlen(name) >= IF_NAMESIZE || strpbrk(name, LINES_BLANKS "/:,\"'"))
		return fail(error,
			    "a section takes one interface or pattern, such as [eth0] or [eth*]");
	return 0;
}

static int enter_to_check(struct parser *parser, const char *heading, struct error *error)
{
	struct settings *settings = parser->level.settings;

	parser->reading = true;
	settings->policy = parser->general->policy;
	settings->hide_count = parser->general->hide_count;
	parser->level.has_names = parser->level.has_allow = false;
	if (pattern_has_wildcards(heading) && ++parser->patterns > PATTERN_SECTIONS_MAX)
		return fail(error, "more than the limit of %d sections with patterns",
			    PATTERN_SECTIONS_MAX);
	return check_heading(heading, error);
}

static int enter_to_visit(struct parser *parser, const char *heading, struct error *error)
{
	(void)error;
	parser->visit(parser->context, heading, &parser->level.origin);
	return 0;
}

static bool matches_present_name(const struct parser *parser, const char *heading)
{
	for (size_t i = 0; i < parser->other_count && !pattern_has_wildcards(heading); i++)
		if (strcmp(heading, parser->other_names[i]) == 0)
			return true;
	return heading_matches(heading, parser->link->name);
}

static uint64_t rank_of(const struct parser *parser, const char *heading, bool present)
{
	size_t former = heading_matches_used(heading, parser->link->used);

	if (!present && !former)
		return RANK_NONE;
	if (!pattern_has_wildcards(heading))
		return present ? RANK_NAME : RANK_BELOW_FORMER_NAMES + former;
	return (uint64_t)pattern_exactness(heading) << RANK_EXACTNESS_SHIFT |
	       (present ? RANK_PRESENT_NAME : 0) | parser->sections;
}

static int enter_to_apply(struct parser *parser, const char *heading, struct error *error)
{
	bool present;
	uint64_t rank;

	if (!parser->link)
		return 0;
	present = matches_present_name(parser, heading);
	rank = rank_of(parser, heading, present);
	parser->level.origin.by_former_name = !present;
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
	const char *heading;

	/* A pattern may hold brackets of its own. */
	while (end && !is_comment_or_end(end + 1) &&
	       memchr(line + 1, '[', (size_t)(end - line - 1)))
		end = strchr(end + 1, ']');
	if (!end || !is_comment_or_end(end + 1))
		return fail(error, "expected '[INTERFACE]' alone on its line");
	*end = '\0';
	parser->sections++;
	heading = lines_trim(line + 1);
	if (general_word(heading) & ~parser->file->links) {
		parser->reading = parser->rank == RANK_GENERAL;
		parser->level.origin.by_former_name = false;
		return 0;
	}
	parser->reading = false;
	return parser->enter(parser, heading, error);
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

	parser->file = file;
	parser->level = (struct level){.settings = settings,
				       .directory = dirname(copy),
				       .trace = parser->trace,
				       .origin = {.path = file->path, .rank = parser->rank}};
	parser->reading = parser->rank == RANK_GENERAL;
	parser->sections = 0;
	parser->next_rank = RANK_NONE;
	result = lines_split(file->path, &file->text, read_line, parser, &parser->level.origin.line,
			     error);
	free(copy);
	return result;
}

static int check(const struct config_file *file, bool proxies, struct error *error)
{
	struct settings *trials = allocate(2, sizeof(*trials));
	struct parser general = {.enter = enter_to_apply, .reads_proxies = proxies};
	struct parser sections = {.enter = enter_to_check,
				  .reads_proxies = proxies,
				  .general = &trials[0],
				  .rank = RANK_NONE};
	bool failed;

	options_begin(&trials[0]);
	options_begin(&trials[1]);
	failed = pass_over(file, &general, &trials[0], error) ||
		 pass_over(file, &sections, &trials[1], error);
	free(trials);
	return failed ? -1 : 0;
}

void config_file_visit_sections(const struct config_file *file, section_visitor *visit,
				void *context)
{
	struct parser parser = {
		.enter = enter_to_visit, .visit = visit, .context = context, .rank = RANK_NONE};

	pass_over(file, &parser, NULL, IGNORE_ERROR);
}

static void find_link_called(void *links, const char *heading, const struct origin *origin)
{
	unsigned int word = general_word(heading);

	(void)origin;
	if (word && (if_nametoindex(heading) || if_nametoindex(general_words[ffs((int)word) - 1])))
		*(unsigned int *)links |= word;
}

int config_file_load(struct config_file *file, struct error *error)
{
	unsigned int links = 0;

	if (lines_load(file->path, &file->text, error))
		return -1;
	/* It is settled now, so that a link that comes later can't take the others' settings. */
	file->links = UINT_MAX;
	config_file_visit_sections(file, find_link_called, &links);
	file->links = links;
	return check(file, false, error);
}

int config_file_check_proxies(const struct config_file *file, struct error *error)
{
	return check(file, true, error);
}

static void keep_name(const char *name, void *context)
{
	struct parser *parser = context;

	parser->other_names = grow(parser->other_names, parser->other_count, sizeof(char *));
	parser->other_names[parser->other_count++] = duplicate(name);
}

int config_file_apply(const struct config_file *file, const struct link_names *link,
		      struct settings *settings, struct trace *trace, struct error *error)
{
	struct parser parser = {
		.enter = enter_to_apply, .link = link, .trace = trace, .rank = RANK_GENERAL};
	int result = 0;

	if (link && link->index)
		link_visit_altnames(link->index, keep_name, &parser);
	for (; !result && parser.rank != RANK_NONE; parser.rank = parser.next_rank)
		result = pass_over(file, &parser, settings, error);
	for (size_t i = 0; i < parser.other_count; i++)
		free(parser.other_names[i]);
	free(parser.other_names);
	return result;
}
