// SPDX-License-Identifier: MIT
#include "cli/instances.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/pattern.h"
#include "cli/commands.h"
#include "cli/sets.h"
#include "host/link.h"

enum {
	VISITS_MAX = 8,
};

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
		sets_explain(link->name, error);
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

	for (size_t i = 0; i < count; i++) {
		if (link_by_name(&link, names[i], &error)) {
			sets_explain(names[i], &error);
			status = complain(&error);
		} else if (visit_link(&link, true, visit, context, &error)) {
			status = complain(&error);
		}
	}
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
