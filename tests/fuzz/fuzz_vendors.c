// SPDX-License-Identifier: MIT
/* A line of one of the IEEE's lists. What it says of a vendor must be safe to print. */
#include <assert.h>
#include <jansson.h>
#include <stdlib.h>

#include "base/memory.h"
#include "host/vendors.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct vendor vendor = {.mac = {0x00, 0x25, 0x90}};
	char *line = memcpy(allocate(size + 1, 1), data, size);
	json_t *json;

	vendors_match(&(struct vendor_search){&vendor, 1, .block = 0x002590}, line);
	json = json_string(vendor.text);
	assert(json);
	for (const char *at = vendor.text; *at; at++)
		assert((unsigned char)*at >= ' ' && *at != '\x7f');
	json_decref(json);
	free(line);
	return 0;
}
