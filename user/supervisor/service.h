/* SPDX-License-Identifier: MIT */
/*
 * Running under systemd, which starts us at moments that nobody chose. The units are ordered before
 * network-online.target, so a link may be reset at boot if we report ready only once it is back.
 */
#pragma once

#include "base/loop.h"
#include "rules/inventory.h"

/* For a supervisor in the foreground, before it serves a link. */
void service_begin(void);

/* Whether a service manager has started this supervisor. */
bool service_is_managed(void);

/* Whether network-online.target still waits for us. If so, it will wait for this link too. */
bool service_hold_boot_for(const struct link *link);

/* Ends the start. The manager is told once those links are back, or have had their time. */
void service_report_ready(struct event_base *loop);
