// SPDX-License-Identifier: MIT
#include "supervisor/service.h"

#include <errno.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "host/nic.h"
#include "host/watcher.h"
#include "supervisor/process.h"

enum {
	SYSTEMCTL_INACTIVE = 3,
	/* A bond and a network manager take a moment to notice that the carrier has gone. */
	POLL_MS = 500,
	/* Copper negotiates for some seconds, and DHCP may follow. */
	RETURN_MAX_MS = 15000,
};

static struct {
	bool managed;
	bool asked;
	bool holds_boot;
	struct link *awaited; /* these had a carrier */
	size_t awaited_count;
	size_t address_count; /* of the host, before the first reset */
	uint64_t deadline_ms;
	struct event *timer;
} self;

void service_begin(void)
{
	self.managed = getenv("NOTIFY_SOCKET");
}

bool service_is_managed(void)
{
	return self.managed;
}

/* No file tells, and D-Bus is not worth a library. Without systemd there is no such target. */
static bool network_is_online(void)
{
	char *const words[] = {"systemctl", "--quiet", "is-active", "network-online.target", NULL};
	int status, failure;
	pid_t pid;

	failure = posix_spawnp(&pid, words[0], NULL, NULL, words, (char *const[]){NULL});
	if (failure)
		return failure != ENOENT;
	return waitpid(pid, &status, 0) != pid || !WIFEXITED(status) ||
	       WEXITSTATUS(status) != SYSTEMCTL_INACTIVE;
}

static size_t count_addresses(void)
{
	struct inventory host;
	size_t count;

	if (watcher_read_once(WATCH_ADDRESSES, &host, IGNORE_ERROR))
		return 0;
	count = host.address_count;
	inventory_free(&host);
	return count;
}

bool service_hold_boot_for(const struct link *link)
{
	if (self.managed && !self.asked)
		self.holds_boot = !network_is_online();
	self.asked = true;
	if (self.holds_boot && nic_has_carrier(link)) {
		if (!self.awaited_count)
			self.address_count = count_addresses();
		self.awaited = grow(self.awaited, self.awaited_count, sizeof(*link));
		self.awaited[self.awaited_count++] = *link;
	}
	return self.holds_boot;
}

/* A network manager may give a link's addresses up with its carrier. */
static bool links_are_back(void)
{
	for (size_t i = 0; i < self.awaited_count; i++)
		if (!nic_has_carrier(&self.awaited[i]))
			return false;
	return count_addresses() >= self.address_count;
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	(void)context;
	if (links_are_back()) {
		process_notify_ready();
	} else if (clock_ms() < self.deadline_ms) {
		timer_set(self.timer, clock_ms() + POLL_MS);
	} else {
		log_warning("a carrier or an address has not come back since native XDP was "
			    "attached; the boot goes on without it");
		process_notify_ready();
	}
}

void service_report_ready(struct event_base *loop)
{
	self.asked = true;
	self.holds_boot = false;
	if (!self.awaited_count) {
		process_notify_ready();
		return;
	}
	self.deadline_ms = clock_ms() + RETURN_MAX_MS;
	self.timer = evtimer_new(loop, on_timer, NULL);
	timer_set(self.timer, clock_ms() + POLL_MS);
}
