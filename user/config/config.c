// SPDX-License-Identifier: MIT
#include "config/config.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/proxy_file.h"
#include "host/link.h"

#define COMMENT_MARKS "#;"

enum {
	PATTERN_SECTIONS_MAX = 256,
	CHOICES_MAX = 256, /* in `interfaces` and `exclude` together */
};

static const char *const general_words[] = {"global", "general", "default", "all"};

struct flags {
	struct assignments assignments;
	char *directory;
	char config_path[PATH_MAX];
	/* The flags alone, to find bad ones as they are added. */
	struct settings trial_settings;
	struct draft trial;
};

/* Assignments. */

static void append(struct assignments *list, const struct assignment *assignment)
{
	list->items = grow(list->items, list->count, sizeof(*list->items));
	list->items[list->count++] = *assignment;
}

static void free_assignments(struct assignments *list)
{
	for (size_t i = 0; i < list->count; i++)
		free(list->items[i].value);
	free(list->items);
}

/* A flag or a line, on its way into a list. */
struct addition {
	struct assignments *list;
	struct assignment common; /* to all its items */
	const char *whole_value;
};

static int add_item(void *context, const char *item, struct error *error)
{
	const struct addition *addition = context;
	struct assignment assignment = addition->common;

	(void)error;
	assignment.value = duplicate(item);
	assignment.is_part = addition->whole_value && strcmp(item, addition->whole_value) != 0;
	append(addition->list, &assignment);
	return 0;
}

static int add_value(struct addition *addition, const char *value, struct error *error)
{
	const struct setting_spec *spec = &setting_specs[addition->common.setting];

	if (!value)
		value = spec->implied;
	if (!value || !*value)
		return fail(error, "a value is missing (%s = %s)", spec->key, spec->argument);
	addition->whole_value = value;
	return spec->list ? value_split(value, add_item, addition, error)
			  : add_item(addition, value, error);
}

static int apply(struct draft *draft, const struct assignment *assignment, struct error *error)
{
	if (assignment->is_bad_line)
		return fail(error, "%s", assignment->value);
	if (draft_apply(draft, assignment->setting, assignment->value, error) == 0)
		return 0;
	return assignment->is_part ? fail_within(error, "%.*s", NS_MAXCDNAME, assignment->value)
				   : -1;
}

static int apply_all(struct draft *draft, const struct assignments *list, struct error *error)
{
	for (size_t i = 0; i < list->count; i++) {
		const struct assignment *item = &list->items[i];

		if (apply(draft, item, error))
			return item->path ? lines_fail_at(item->path, &item->line, error)
					  : fail_within(error, "--%s",
							setting_specs[item->setting].key);
	}
	return 0;
}

const struct assignment *assignments_last(const struct assignments *applied, enum setting setting)
{
	for (size_t i = applied->count; i-- > 0;)
		if (applied->items[i].setting == setting)
			return &applied->items[i];
	return NULL;
}

void assignment_describe(const struct assignment *assignment, struct string *text)
{
	const char *key = setting_specs[assignment->setting].key;

	if (assignment->path)
		string_set(text, "%s:%zu: '%s = %.*s'", assignment->path, assignment->line.number,
			   key, LINES_QUOTED_MAX, assignment->value);
	else
		string_set(text, "--%s %.*s", key, LINES_QUOTED_MAX, assignment->value);
}

/* The flags. */

struct flags *flags_new(void)
{
	struct flags *flags = allocate(1, sizeof(*flags));

	flags->directory = getcwd(NULL, 0);
	/* Only relative paths need one, and they then fail with this in the message. */
	if (!flags->directory)
		flags->directory = duplicate("/(deleted working directory)");
	flags->trial =
		(struct draft){.settings = &flags->trial_settings, .directory = flags->directory};
	return flags;
}

void flags_free(struct flags *flags)
{
	free_assignments(&flags->assignments);
	free(flags->directory);
	free(flags);
}

int flags_add(struct flags *flags, enum setting setting, const char *value, struct error *error)
{
	struct assignments *list = &flags->assignments;
	size_t next = list->count;
	int result = add_value(&(struct addition){list, .common.setting = setting}, value, error);

	while (!result && next < list->count)
		result = apply(&flags->trial, &list->items[next++], error);
	if (result)
		error_prefix(error, "--%s '%.*s'", setting_specs[setting].key, NS_MAXCDNAME,
			     value ? value : "");
	return result;
}

int flags_set_config(struct flags *flags, const char *path, struct error *error)
{
	if (!*path)
		return fail(error, "--config needs the name of a file");
	return path_from(flags->config_path, flags->directory, path, error);
}

/* Parsing the file: `key = value` lines, general ones first and then sections for links. */

struct parser {
	struct config *config;
	struct line_place line;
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

static int read_setting(struct addition *addition, char *line, struct error *error)
{
	char *value = line + strcspn(line, "=" COMMENT_MARKS);
	bool has_value = *value == '=';

	*value++ = '\0';
	addition->common.setting = setting_find(lines_trim(line));
	if (addition->common.setting == SETTING_COUNT)
		return has_value ? fail(error, "unknown key; nixdp.conf(5) lists them")
				 : fail(error, "expected 'key = value' or '[INTERFACE]'");
	if (has_value && read_value(&value, error))
		return -1;
	return add_value(addition, has_value ? value : NULL, error);
}

static void add_section(struct config *config, struct section section)
{
	config->sections = grow(config->sections, config->section_count, sizeof(section));
	config->sections[config->section_count++] = section;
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
	add_section(parser->config, (struct section){.heading = duplicate(lines_trim(line + 1)),
						     .line = parser->line});
	return 0;
}

/* A bad setting is kept as an assignment that fails, since general ones are reported first. */
static int read_line(void *context, char *line, struct error *error)
{
	struct parser *parser = context;
	struct config *config = parser->config;
	struct addition addition = {&config->sections[config->section_count - 1].assignments,
				    .common = {.path = config->path, .line = parser->line}};

	if (is_comment_or_end(line))
		return 0;
	if (line[0] == '[')
		return read_heading(parser, line, error);
	if (read_setting(&addition, line, error) == 0)
		return 0;
	addition.common.is_bad_line = true;
	return add_item(&addition, error->text, error);
}

/* Its position in general_words[], or -1. */
static int find_general_word(const char *heading)
{
	for (size_t i = 0; heading && i < ARRAY_SIZE(general_words); i++)
		if (strcasecmp(heading, general_words[i]) == 0)
			return (int)i;
	return -1;
}

bool heading_is_general_word(const char *heading)
{
	return find_general_word(heading) >= 0;
}

/* This is decided once, so that a link that comes later can't take the others' settings. */
static void mark_general_sections(struct config *config)
{
	bool is_link[ARRAY_SIZE(general_words)] = {0};

	for (size_t i = 0; i < config->section_count; i++) {
		const char *heading = config->sections[i].heading;
		int word = find_general_word(heading);

		if (word >= 0 && (link_index(heading) || link_index(general_words[word])))
			is_link[word] = true;
	}
	for (size_t i = 0; i < config->section_count; i++) {
		struct section *section = &config->sections[i];
		int word = find_general_word(section->heading);

		section->is_general = !section->heading || (word >= 0 && !is_link[word]);
	}
}

/* Validating it. */

/* A section that can never match would be ignored, with any denial in it. */
static int check_heading(const char *heading, size_t *patterns, struct error *error)
{
	if (pattern_has_wildcards(heading) && ++*patterns > PATTERN_SECTIONS_MAX)
		return fail(error, "more than the limit of %d sections with patterns",
			    PATTERN_SECTIONS_MAX);
	if (pattern_has_wildcards(heading))
		return pattern_check(heading, error);
	if (!*heading || strlen(heading) >= IF_NAMESIZE || strpbrk(heading, LINES_BLANKS "/:,\"'"))
		return fail(error,
			    "a section takes one interface or pattern, such as [eth0] or [eth*]");
	return 0;
}

static int check_general(const struct config *config, struct settings *general, struct error *error)
{
	struct draft draft = {.settings = general, .directory = config->directory};

	for (size_t i = 0; i < config->section_count; i++)
		if (config->sections[i].is_general &&
		    apply_all(&draft, &config->sections[i].assignments, error))
			return -1;
	return 0;
}

/* The general lists count towards the limits of every section. */
static int check_sections(const struct config *config, const struct settings *general,
			  struct error *error)
{
	struct settings trial = {0};
	struct draft draft = {.settings = &trial};
	size_t patterns = 0;

	for (size_t i = 0; i < config->section_count; i++) {
		const struct section *section = &config->sections[i];

		if (section->is_general)
			continue;
		if (check_heading(section->heading, &patterns, error))
			return lines_fail_at(config->path, &section->line, error);
		trial.policy = general->policy;
		trial.hide_count = general->hide_count;
		draft_begin_level(&draft, config->directory);
		if (apply_all(&draft, &section->assignments, error))
			return -1;
	}
	return 0;
}

static int check_choice(const struct section *section, size_t *choices, struct error *error)
{
	if (!section->is_general)
		return fail(error, "this key chooses links, so it must come before any section");
	if (++*choices > CHOICES_MAX)
		return fail(error,
			    "more than the limit of %d items for interfaces and exclude together",
			    CHOICES_MAX);
	return 0;
}

static int check_choices(const struct config *config, struct error *error)
{
	size_t count = 0;

	for (size_t i = 0; i < config->section_count; i++) {
		const struct section *section = &config->sections[i];

		for (size_t j = 0; j < section->assignments.count; j++) {
			const struct assignment *item = &section->assignments.items[j];

			if (setting_specs[item->setting].chooses_links &&
			    check_choice(section, &count, error))
				return lines_fail_at(config->path, &item->line, error);
		}
	}
	return 0;
}

static int load(struct config *config, struct error *error)
{
	struct parser parser = {.config = config};
	struct settings general = {0};
	struct error parse_error;
	char path[PATH_MAX];
	int failed;

	if (lines_load(config->path, &config->text, error))
		return -1;
	snprintf(path, sizeof(path), "%s", config->path);
	config->directory = duplicate(dirname(path));
	add_section(config, (struct section){0});
	failed = lines_split(config->path, &config->text, read_line, &parser, &parser.line,
			     &parse_error);
	mark_general_sections(config);
	/* A bad general setting is reported ahead of a later line that stopped the parser. */
	if (check_general(config, &general, error))
		return -1;
	if (failed)
		return fail(error, "%s", parse_error.text);
	return check_sections(config, &general, error) ? -1 : check_choices(config, error);
}

struct config *config_read(const struct flags *flags, struct error *error)
{
	struct config *config = allocate(1, sizeof(*config));
	bool named = flags->config_path[0];
	struct stat file;

	config->flags = flags;
	config->path = named ? flags->config_path : DEFAULT_CONFIG_PATH;
	/* Only plain absence is fine: a dangling link or a lack of permission may hide a policy. */
	if (!named && lstat(config->path, &file) && errno == ENOENT) {
		config->path = "";
	} else if (load(config, error)) {
		config_free(config);
		return NULL;
	}
	return config;
}

void config_free(struct config *config)
{
	if (!config)
		return;
	for (size_t i = 0; i < config->section_count; i++) {
		free(config->sections[i].heading);
		free_assignments(&config->sections[i].assignments);
	}
	free(config->sections);
	free(config->directory);
	free(config->text.bytes);
	free(config);
}

static int check_proxies_of(const struct config *config, const struct section *section,
			    struct error *error)
{
	for (size_t i = 0; i < section->assignments.count; i++) {
		const struct assignment *item = &section->assignments.items[i];
		struct proxy *proxy = NULL;
		char path[PATH_MAX];

		if (item->setting == SETTING_PROXY &&
		    (value_proxy_path(path, config->directory, item->value, error) ||
		     (*path && proxy_file_read(path, &proxy, error))))
			return lines_fail_at(item->path, &item->line, error);
		proxy_free(proxy);
	}
	return 0;
}

int config_check_proxies(const struct config *config, struct error *error)
{
	for (size_t i = 0; i < config->section_count; i++)
		if (config->sections[i].is_general &&
		    check_proxies_of(config, &config->sections[i], error))
			return -1;
	for (size_t i = 0; i < config->section_count; i++)
		if (!config->sections[i].is_general &&
		    check_proxies_of(config, &config->sections[i], error))
			return -1;
	return 0;
}

void config_visit(const struct config *config, enum setting setting,
		  void (*visit)(void *context, const struct assignment *item), void *context)
{
	for (size_t i = 0; i <= config->section_count; i++) {
		const struct assignments *list = i < config->section_count
							 ? &config->sections[i].assignments
							 : &config->flags->assignments;

		for (size_t j = 0; j < list->count; j++)
			if (list->items[j].setting == setting)
				visit(context, &list->items[j]);
	}
}

const char *assignment_link_pattern(const struct assignment *item)
{
	if (value_is_none(item->value) && item->setting == SETTING_EXCLUDE)
		return NULL;
	return strcasecmp(item->value, "all") == 0 ? "*" : item->value;
}

static void add_choice(void *selector, const struct assignment *item)
{
	const char *pattern = assignment_link_pattern(item);

	if (pattern)
		selector_add(selector,
			     item->setting == SETTING_EXCLUDE ? SELECT_EXCEPT : SELECT_ONLY,
			     pattern);
}

bool config_choose_links(const struct config *config, struct selector *selector)
{
	struct selector fresh = {0};
	bool changed;

	if (selector_has(selector, SELECT_ALL, NULL)) {
		config_visit(config, SETTING_INTERFACES, add_choice, &fresh);
		config_visit(config, SETTING_EXCLUDE, add_choice, &fresh);
	}
	changed = selector_take_from_file(selector, &fresh);
	selector_free(&fresh);
	return changed;
}

bool config_has_link_sections(const struct config *config)
{
	for (size_t i = 0; i < config->section_count; i++)
		if (!config->sections[i].is_general)
			return true;
	return false;
}

/* One link's settings. */

/* [eth0] and [Eth0] may be meant for two links, so they are not mixed. */
static int check_case(const char *heading, const char *before, struct error *error)
{
	if (strcasecmp(heading, before) == 0 && strcmp(heading, before) != 0)
		return fail(error, "this differs from [%s] only in case", before);
	return 0;
}

static int apply_ranked(struct draft *draft, const struct assignments *list, struct rank rank,
			struct assignments *applied, struct error *error)
{
	for (size_t i = 0; applied && i < list->count; i++) {
		append(applied, &list->items[i]);
		applied->items[applied->count - 1].rank = rank.value;
		applied->items[applied->count - 1].by_former_name = rank.by_former_name;
	}
	return apply_all(draft, list, error);
}

static int apply_file(const struct config *config, const struct link_names *link,
		      struct draft *draft, struct assignments *applied, struct error *error)
{
	size_t count = config->section_count;
	struct rank *ranks = allocate(count, sizeof(*ranks));
	int result = 0;

	for (size_t i = 0; i < count; i++)
		ranks[i].heading =
			config->sections[i].is_general ? NULL : config->sections[i].heading;
	count = rank_headings(ranks, count, link);
	for (size_t i = 0; i < count && !result; i++) {
		const struct section *section = &config->sections[ranks[i].position];

		if (i == 0 || ranks[i].value != ranks[i - 1].value)
			draft_begin_level(draft, config->directory);
		else if (ranks[i].value == RANK_NAME &&
			 check_case(ranks[i].heading, ranks[i - 1].heading, error))
			result = lines_fail_at(config->path, &section->line, error);
		if (!result)
			result = apply_ranked(draft, &section->assignments, ranks[i], applied,
					      error);
	}
	free(ranks);
	return result;
}

int config_settings(const struct config *config, const struct link_names *link,
		    struct settings *settings, struct assignments *applied, struct error *error)
{
	const struct flags *flags = config->flags;
	struct draft draft = {.settings = settings};

	memset(settings, 0, sizeof(*settings));
	snprintf(settings->config_path, sizeof(settings->config_path), "%s", config->path);
	if (apply_file(config, link, &draft, applied, error))
		return -1;
	draft_begin_level(&draft, flags->directory);
	if (apply_ranked(&draft, &flags->assignments, (struct rank){.value = RANK_FLAGS}, applied,
			 error))
		return -1;
	return draft_finish(&draft, error);
}

/* Whether the file gave the value, and if so on which line. */
static bool locate(const struct config *config, const struct link_names *link, enum setting setting,
		   struct string *where)
{
	struct assignments applied = {0};
	const struct assignment *last;
	struct settings settings;
	bool found;

	config_settings(config, link, &settings, &applied, IGNORE_ERROR);
	last = assignments_last(&applied, setting);
	found = last && last->path;
	if (found)
		assignment_describe(last, where);
	free(applied.items);
	return found;
}

int config_fail_proxy(const struct config *config, const struct link_names *link,
		      struct error *error)
{
	struct string where;

	return locate(config, link, SETTING_PROXY, &where) ? fail_within(error, "%s", where.text)
							   : -1;
}

void config_cite_mode(const struct config *config, const struct link_names *link,
		      struct error *error)
{
	struct string where;

	if (locate(config, link, SETTING_MODE, &where))
		error_append(error, " ", "(%s)", where.text);
}
