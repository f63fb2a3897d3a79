/* SPDX-License-Identifier: MIT */
/* The event loop of every process that waits for more than one thing: libevent's. */
#pragma once

#include <event2/event.h>
#include <stdbool.h>

#include "base/clock.h"
#include "base/error.h"

/* Timers of a loop that is not `precise` may be a kernel tick late, and cost less. */
struct event_base *loop_new(bool precise, struct error *error);

/* Calls `handler` whenever `fd` is readable, until the event is freed. */
struct event *loop_watch(struct event_base *loop, int fd, event_callback_fn handler, void *context);

/* Makes a timer fire at a time of clock_ms(), or at once if that is past. */
void timer_set(struct event *timer, uint64_t at_ms);
void timer_set_ns(struct event *timer, uint64_t at_ns);

/* Waits for `fd` to become readable, as a pidfd does when its process ends. */
bool wait_readable(int fd, int timeout_ms);
bool wait_writable(int fd, int timeout_ms);

void close_if_open(int fd);
