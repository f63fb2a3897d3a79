// SPDX-License-Identifier: MIT
#include "querier/step_loop.h"

#include <stdlib.h>

#include "base/descriptors.h"
#include "base/memory.h"
#include "host/capabilities.h"

enum {
	/* The event loop, and one lookup at a time. */
	DESCRIPTORS = 5,
	WAIT_MAX_NS = 100 * NS_PER_MS,
};

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct step_loop *loop = context;
	uint64_t now_ns = clock_ns(), next_ns = loop->step(loop->context, now_ns);

	(void)fd;
	(void)what;
	if (next_ns == NEVER_NS)
		event_base_loopbreak(loop->base);
	else
		timer_set_ns(loop->timer, MIN(next_ns, now_ns + WAIT_MAX_NS));
}

int step_loop_open(struct step_loop *loop, struct error *error)
{
	if (capabilities_drop_all(error) || descriptors_check(DESCRIPTORS, error))
		return -1;
	loop->base = loop_new(true, error);
	if (!loop->base)
		return -1;
	loop->timer = evtimer_new(loop->base, on_event, loop);
	return 0;
}

static void stop_watching(struct step_loop *loop)
{
	while (loop->watch_count)
		event_free(loop->watches[--loop->watch_count]);
	free(loop->watches);
	loop->watches = NULL;
}

void step_loop_close(struct step_loop *loop)
{
	if (!loop->base)
		return;
	stop_watching(loop);
	event_free(loop->timer);
	event_base_free(loop->base);
}

void step_loop_watch(struct step_loop *loop, int fd)
{
	if (fd < 0)
		return;
	loop->watches = grow(loop->watches, loop->watch_count, sizeof(void *));
	loop->watches[loop->watch_count++] = loop_watch(loop->base, fd, on_event, loop);
}

void step_loop_run(struct step_loop *loop, loop_step *step, void *context)
{
	loop->step = step;
	loop->context = context;
	timer_set_ns(loop->timer, 0);
	event_base_dispatch(loop->base);
	stop_watching(loop);
}
