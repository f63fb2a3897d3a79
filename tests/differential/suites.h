/* SPDX-License-Identifier: MIT */
/* The other files' tests, for main(). Each returns the number that failed. */
#pragma once

int test_alignment(void);
int test_batches(void);
int test_entries(void);
int test_links(void);
