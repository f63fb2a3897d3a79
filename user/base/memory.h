/* SPDX-License-Identifier: MIT */
/* Allocation that can't fail: every size is bounded, so running out of memory is fatal. */
#pragma once

#include <stddef.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

/* Returns what an allocator gave, or ends the process if that is NULL. */
void *allocated(void *memory) __attribute__((returns_nonnull));

/* Zeroed room for `count` items. Never NULL, even for none. */
void *allocate(size_t count, size_t size) __attribute__((returns_nonnull));

char *duplicate(const char *text) __attribute__((returns_nonnull));

/*
 * Makes room for one more item in an array that holds `count` and has only ever been grown by
 * this function, starting from NULL. The capacity follows from the count.
 */
void *grow(void *array, size_t count, size_t size) __attribute__((returns_nonnull));
