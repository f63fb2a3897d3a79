/* SPDX-License-Identifier: MIT */
/*
 * What the kernel's BPF can do, found by loading tiny programs. Its version would not tell, since
 * distributions backport features.
 */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

/* A sentence on the first feature that our program of this type needs and it lacks, or NULL. */
const char *features_missing(enum bpf_prog_type type);

bool features_lack_ipsec(void);
