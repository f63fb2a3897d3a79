// SPDX-License-Identifier: MIT
#include "supervisor/profile.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "config/proxy_file.h"

int profiles_read(struct profiles *profiles, struct error *error)
{
	struct config *config = config_read(profiles->flags, error);

	if (!config)
		return -1;
	profiles->previous = profiles->config;
	profiles->config = config;
	profiles->version++;
	return 0;
}

void profiles_end_read(struct profiles *profiles, bool accepted)
{
	struct proxy_text *proxy;

	if (profiles->previous && !accepted) {
		config_free(profiles->config);
		profiles->config = profiles->previous;
		profiles->version--;
		LIST_FOREACH (proxy, &profiles->proxies, others)
			proxy->version = MIN(proxy->version, profiles->version);
	} else {
		config_free(profiles->previous);
	}
	profiles->previous = NULL;
}

static bool has_text(const struct proxy_text *proxy, const struct text_file *text)
{
	void *bytes = proxy->size == text->size
			      ? mmap(NULL, text->size + 1, PROT_READ, MAP_PRIVATE, proxy->fd, 0)
			      : MAP_FAILED;
	bool same = bytes != MAP_FAILED && memcmp(bytes, text->bytes, text->size) == 0;

	if (bytes != MAP_FAILED)
		munmap(bytes, text->size + 1);
	return same;
}

static int seal(const struct text_file *text, struct error *error)
{
	int fd = memfd_create("proxy", MFD_CLOEXEC | MFD_ALLOW_SEALING);

	/* A write that a limit cuts short would not say why. */
	if (fd >= 0 && ftruncate(fd, (off_t)text->size + 1) == 0 &&
	    write(fd, text->bytes, text->size + 1) == (ssize_t)text->size + 1 &&
	    fcntl(fd, F_ADD_SEALS, F_SEAL_SEAL | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE) == 0)
		return fd;
	(void)fail_errno(error, "cannot keep a copy of the proxy file");
	close_if_open(fd);
	return -1;
}

static struct proxy_text *add_proxy(struct profiles *profiles, const char *path,
				    const struct text_file *text, struct error *error)
{
	struct proxy *parsed = NULL;
	int fd = proxy_file_parse(path, text, &parsed, error) ? -1 : seal(text, error);
	struct proxy_text *proxy = NULL;

	if (fd >= 0) {
		proxy = allocate(1, sizeof(*proxy));
		*proxy = (struct proxy_text){.fd = fd, .size = text->size, .path = duplicate(path)};
		proxy_nodes(parsed, &proxy->nodes);
		group_set_init(&proxy->groups, NULL, 0, parsed);
		LIST_INSERT_HEAD(&profiles->proxies, proxy, others);
	}
	proxy_free(parsed);
	return proxy;
}

/* With no `text`, one that was read for the present version. */
static struct proxy_text *find_proxy(const struct profiles *profiles, const char *path,
				     const struct text_file *text)
{
	struct proxy_text *proxy;

	LIST_FOREACH (proxy, &profiles->proxies, others)
		if (strcmp(proxy->path, path) == 0 &&
		    (text ? has_text(proxy, text) : proxy->version == profiles->version))
			break;
	return proxy;
}

static struct proxy_text *read_proxy(struct profiles *profiles, const char *path,
				     struct error *error)
{
	struct proxy_text *proxy = find_proxy(profiles, path, NULL);
	struct text_file text;

	if (proxy || lines_load(path, &text, error))
		return proxy;
	proxy = find_proxy(profiles, path, &text);
	if (!proxy)
		proxy = add_proxy(profiles, path, &text, error);
	if (proxy)
		proxy->version = profiles->version;
	free(text.bytes);
	return proxy;
}

/* Padding that differs only costs a profile. */
static bool are_alike(const struct profile *a, const struct profile *b)
{
	const void *bytes = &a->settings, *other = &b->settings;

	return a->proxy == b->proxy && memcmp(bytes, other, sizeof(a->settings)) == 0;
}

struct profile *profile_get(struct profiles *profiles, const struct link_names *link,
			    struct error *error)
{
	struct profile *wanted = allocate(1, sizeof(*wanted)), *known;
	const char *proxy_path = wanted->settings.proxy_path;
	int result = config_settings(profiles->config, link, &wanted->settings, NULL, error);

	if (!result && *proxy_path && !(wanted->proxy = read_proxy(profiles, proxy_path, error)))
		result = config_fail_proxy(profiles->config, link, error);
	if (result) {
		free(wanted);
		return NULL;
	}
	LIST_FOREACH (known, &profiles->list, others) {
		if (are_alike(known, wanted)) {
			free(wanted);
			return profile_hold(known);
		}
	}
	wanted->id = ++profiles->last_id;
	if (wanted->proxy)
		wanted->proxy->users++;
	LIST_INSERT_HEAD(&profiles->list, wanted, others);
	return profile_hold(wanted);
}

struct profile *profile_hold(struct profile *profile)
{
	profile->users++;
	return profile;
}

static void proxy_put(struct proxy_text *proxy)
{
	if (!proxy || --proxy->users)
		return;
	LIST_REMOVE(proxy, others);
	group_set_free(&proxy->groups);
	close(proxy->fd);
	free(proxy->path);
	free(proxy);
}

void profile_put(struct profile *profile)
{
	if (!profile || --profile->users)
		return;
	LIST_REMOVE(profile, others);
	proxy_put(profile->proxy);
	free(profile);
}
