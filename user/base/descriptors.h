/* SPDX-License-Identifier: MIT */
/* The process's file descriptors, and its limits on files. */
#pragma once

#include "base/error.h"

enum {
	DESCRIPTORS_CHECK_MAX = 64,
};

/*
 * For the start of a program. As many files can be open as the hard limit allows, and a file that
 * outgrows its limit is an error and no signal. A standard stream that was closed still fails, but
 * no other file can get its number.
 */
void descriptors_prepare(void);

/*
 * Fails unless `count` more can be opened. Ask before a job whose lookups take a failure to open
 * for "there is none", as many do in libc and libbpf. libevent even exits.
 */
int descriptors_check(int count, struct error *error);

/* Fails if anything that was printed to standard output has been lost. */
int descriptors_flush_output(struct error *error);
