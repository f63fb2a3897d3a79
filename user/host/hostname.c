// SPDX-License-Identifier: MIT
#include "host/hostname.h"

#include <errno.h>
#include <string.h>
#include <strings.h>

#include "base/lines.h"
#include "wire/address.h"

#define HOSTS_PATH "/etc/hosts"

static bool starts_with_label(const char *text, const char *label)
{
	size_t length = strlen(label);

	return strncasecmp(text, label, length) == 0 && (!text[length] || text[length] == '.');
}

/*
 * The bare label must be on the line too: web1.example.net alone may be another machine. The file
 * is not ours, so what we don't understand in it is no error.
 */
static int qualify(void *context, char *line, struct error *error)
{
	struct name *name = context, qualified = {0}, candidate;
	const char *word = lines_word(&line);
	struct address address;
	bool listed = false;

	if (!word || !address_parse(&address, word))
		return 0;
	while ((word = lines_word(&line))) {
		if (name_parse(&candidate, word, error) || !name_matches(&candidate, name))
			continue;
		if (candidate.labels == 1)
			listed = true;
		else if (!qualified.labels)
			qualified = candidate;
	}
	if (!listed || !qualified.labels)
		return 0;
	*name = qualified;
	return LINES_STOP;
}

bool hostname_resolve(struct name *name, const char *node_name, const char *hosts_path,
		      struct error *problem)
{
	struct error error;

	problem->text[0] = '\0';
	/* The kernel's "(none)" and the empty name don't parse. */
	if (starts_with_label(node_name, "localhost") || name_parse(name, node_name, &error)) {
		*name = (struct name){0};
		return false;
	}
	if (name->labels == 1 && hosts_path && lines_read(hosts_path, qualify, name, &error))
		error_set(problem, 0,
			  "%s; using the host name without a domain, which --name can give",
			  error.text);
	return true;
}

/* Any write moves the change time. The size tells apart most writes within one clock tick. */
static bool same_file(const struct stat *a, const struct stat *b)
{
	return a->st_dev == b->st_dev && a->st_ino == b->st_ino && a->st_size == b->st_size &&
	       a->st_ctim.tv_sec == b->st_ctim.tv_sec && a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

bool hostname_refresh(struct hostname *hostname)
{
	struct hostname now = {0};
	bool has_hosts = stat(HOSTS_PATH, &now.hosts_file) == 0 || errno != ENOENT;
	bool changed;

	uname(&now.system);
	if (strcmp(now.system.nodename, hostname->system.nodename) == 0 &&
	    same_file(&now.hosts_file, &hostname->hosts_file))
		return false;
	now.usable = hostname_resolve(&now.name, now.system.nodename, has_hosts ? HOSTS_PATH : NULL,
				      &now.problem);
	/* Not name_equal(): replies show letter case. An unusable name is all zeros. */
	changed = memcmp(&now.name, &hostname->name, sizeof(now.name)) != 0 ||
		  strcmp(now.problem.text, hostname->problem.text) != 0;
	*hostname = now;
	return changed;
}

bool hostname_refresh_bare(struct hostname *hostname)
{
	struct utsname system;

	uname(&system);
	if (strcmp(system.nodename, hostname->system.nodename) == 0)
		return false;
	hostname->system = system;
	hostname->usable =
		hostname_resolve(&hostname->name, system.nodename, NULL, &hostname->problem);
	return true;
}
