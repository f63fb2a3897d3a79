/* SPDX-License-Identifier: MIT */
/* Keeps libbpf and libxdp quiet, but remembers what the kernel told them. */
#pragma once

/* Also forgets the last message. With NIXDP_DEBUG set, all that they say is logged. */
void library_log_capture(void);

/* The driver's or the kernel's own words for the last failure, or else error_cause(number). */
const char *library_log_cause(int number);
