// SPDX-License-Identifier: MIT
/* The hosts file. It may add a domain to the host name, and never change the name itself. */
#include <assert.h>

#include "host/hostname.h"
#include "unit/memory_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct name bare, name;
	struct error problem;

	assert(hostname_resolve(&bare, "web1", NULL, &problem));
	assert(hostname_resolve(&name, "web1", memory_file(data, size), &problem));
	assert(name_matches(&name, &bare));
	return 0;
}
