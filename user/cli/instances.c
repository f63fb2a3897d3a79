// SPDX-License-Identifier: MIT
#include "cli/instances.h"

#include <stdlib.h>

#include "base/log.h"
#include "host/link.h"

static int visit_link(const struct link *link, bool named, instance_visitor *visit, void *context,
		      struct error *error)
{
	struct instance instance;
	int result = instance_open(&instance, link->index, error);

	if (!result && instance.state)
		result = visit(&instance, link, context, error);
	else if (!result && named)
		result = fail(error, "not attached");
	instance_close(&instance);
	return result ? fail_within(error, "%s", link->name) : 0;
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
