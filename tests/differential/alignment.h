/* SPDX-License-Identifier: MIT */
#pragma once

/* Returns the number of tests that failed. */
int test_alignment(void);
