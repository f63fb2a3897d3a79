// SPDX-License-Identifier: MIT
/* The hosts file. It may add a domain to the host name, and never change the name itself. */
#include <assert.h>

#include "base/log.h"
#include "host/hostname.h"
#include "unit/memory_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct name bare, name;

	log_throttle();
	assert(hostname_resolve(&bare, "web1", NULL));
	assert(hostname_resolve(&name, "web1", memory_file(data, size)));
	assert(name_matches(&name, &bare));
	return 0;
}
