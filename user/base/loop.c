// SPDX-License-Identifier: MIT
#include "base/loop.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

struct event_base *loop_new(bool precise, struct error *error)
{
	struct event_config *config = event_config_new();
	struct event_base *loop = NULL;

	if (config) {
		event_config_set_flag(config,
				      EVENT_BASE_FLAG_IGNORE_ENV |
					      (precise ? EVENT_BASE_FLAG_PRECISE_TIMER : 0));
		loop = event_base_new_with_config(config);
		event_config_free(config);
	}
	if (!loop)
		(void)fail_errno(error, "cannot make an event loop");
	return loop;
}

struct event *loop_watch(struct event_base *loop, int fd, event_callback_fn handler, void *context)
{
	struct event *watch = event_new(loop, fd, EV_READ | EV_PERSIST, handler, context);

	event_add(watch, NULL);
	return watch;
}

void timer_set_ns(struct event *timer, uint64_t at_ns)
{
	uint64_t now = clock_ns();
	uint64_t left = at_ns > now ? at_ns - now : 0;
	struct timeval delay = {
		.tv_sec = (time_t)(left / NS_PER_SECOND),
		.tv_usec = (suseconds_t)(left % NS_PER_SECOND / NS_PER_US),
	};

	/* Or the delay would count from the start of a handler that has run for long. */
	event_base_update_cache_time(event_get_base(timer));
	evtimer_add(timer, &delay);
}

void timer_set(struct event *timer, uint64_t at_ms)
{
	timer_set_ns(timer, at_ms * NS_PER_MS);
}

static bool wait_for(int fd, short events, int timeout_ms)
{
	struct pollfd watch = {.fd = fd, .events = events};
	int ready;

	do
		ready = poll(&watch, 1, timeout_ms);
	while (ready < 0 && errno == EINTR);
	return ready > 0;
}

bool wait_readable(int fd, int timeout_ms)
{
	return wait_for(fd, POLLIN, timeout_ms);
}

bool wait_writable(int fd, int timeout_ms)
{
	return wait_for(fd, POLLOUT, timeout_ms);
}

void close_if_open(int fd)
{
	if (fd >= 0)
		close(fd);
}
