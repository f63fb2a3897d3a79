// SPDX-License-Identifier: MIT
#include "cli/instances.h"

#include <stdlib.h>

#include "base/lines.h"
#include "base/log.h"
#include "base/pattern.h"
#include "cli/commands.h"
#include "host/link.h"

enum {
	VISITS_MAX = 8,
};

/* Hands over the index and the cause. */
static void read_unserved(lines_handler *handler, void *context)
{
	struct set_file *sets;
	struct error unused;
	size_t count;

	set_files_list(&sets, &count, &unused);
	for (size_t i = 0; i < count; i++)
		lines_read(sets[i].unserved.sun_path, handler, context, &unused);
	set_files_free(sets, count);
}

static int warn(void *context, char *line, struct error *error)
{
	struct link link;

	(void)context;
	if (link_by_index(&link, (int)strtol(line, &line, 10), error) == 0)
		log_warning("%s: not served:%s", link.name, line);
	return 0;
}

void warn_of_unserved(void)
{
	read_unserved(warn, NULL);
}

struct search {
	int link;
	struct error *error;
};

static int add_cause(void *context, char *line, struct error *unused)
{
	const struct search *search = context;

	(void)unused;
	if (strtol(line, &line, 10) == search->link)
		error_append(search->error, ":", "%s", line);
	return 0;
}

static int visit_link(const struct link *link, bool named, instance_visitor *visit, void *context,
		      struct error *error)
{
	int result = NOT_ATTACHED;
	bool attached = true;

	for (int i = 0; i < VISITS_MAX && attached && result == NOT_ATTACHED; i++) {
		struct instance instance;

		result = instance_open(&instance, link->index, error);
		attached = instance.attached &&
			   !link_serials_differ(instance.record.link_serial, link_serial(link));
		if (!result)
			result = attached ? visit(&instance, link, context, error) : NOT_ATTACHED;
		instance_close(&instance);
	}
	if (result == NOT_ATTACHED && named) {
		error_set(error, 0, "not attached");
		read_unserved(add_cause, &(struct search){link->index, error});
	} else if (result >= 0) {
		return 0;
	}
	return fail_within(error, "%s", link->name);
}

static int complain(const struct error *error)
{
	log_error("%s", error->text);
	return EXIT_FAILURE;
}

static int visit_all(instance_visitor *visit, void *context)
{
	int status = EXIT_SUCCESS;
	struct error error;
	struct link link;
	size_t count;
	int *indexes;

	if (instance_list(&indexes, &count, &error))
		return complain(&error);
	/* An instance that was killed may have left its files behind a link that is gone. */
	for (size_t i = 0; i < count; i++)
		if (link_by_index(&link, indexes[i], &error) == 0 &&
		    visit_link(&link, false, visit, context, &error))
			status = complain(&error);
	free(indexes);
	return status;
}

int visit_instances(char *const *names, size_t count, instance_visitor *visit, void *context)
{
	int status = count ? EXIT_SUCCESS : visit_all(visit, context);
	struct error error;
	struct link link;

	for (size_t i = 0; i < count; i++)
		if (link_by_name(&link, names[i], &error) ||
		    visit_link(&link, true, visit, context, &error))
			status = complain(&error);
	return status;
}

int take_patterns(const char *command, char **words, size_t *count, struct selector *selector)
{
	struct error error;
	struct link link;
	size_t kept = 0;

	for (size_t i = 0; i < *count; i++) {
		if (!pattern_has_wildcards(words[i]) || link_by_name(&link, words[i], &error) == 0)
			words[kept++] = words[i];
		else if (pattern_check(words[i], &error))
			return usage_error(command, "'%s': %s", words[i], error.text);
		else
			selector_add(selector, SELECT_PATTERN, words[i]);
	}
	*count = kept;
	return GO_ON;
}
