/* SPDX-License-Identifier: MIT */
/* Keeps the files and the workers in step with root's list of hidden and excluded links. */
#pragma once

#include "config/selector.h"
#include "supervisor/served.h"

/* After the links have changed, or the configuration has been read. Needs a set file. */
void hiding_update(struct common *common);

/* As selector_apply() on its links, but no pattern takes one that is excluded by a former name. */
enum selected *hiding_select(struct common *common, const struct selector *selector);

/* For a worker that may be new. It fails if that had hung, and is replaced. */
int hiding_tell(const struct common *common, struct worker_process *worker, struct error *error);
