// SPDX-License-Identifier: MIT
/* The proxy file. Whatever it yields must be found again, with no name in two places. */
#include <assert.h>
#include <string.h>

#include "config/proxy_file.h"
#include "unit/memory_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_node(const struct proxy *proxy, const struct proxy_node *node)
{
	assert(node->name_count >= 1 && node->name_count <= NAMES_MAX);
	assert(node->address_count >= 1);
	for (size_t i = 0; i < node->name_count; i++) {
		struct name label = name_first_label(&node->names[i]);

		assert(proxy_find_name(proxy, &node->names[i]) == node);
		assert(proxy_find_name(proxy, &label));
		for (size_t j = 0; j < i; j++)
			assert(!name_equal(&node->names[i], &node->names[j]));
	}
	for (size_t i = 0; i < node->address_count; i++) {
		assert(proxy_find_address(proxy, &node->addresses[i]));
		assert(!address_is_loopback(&node->addresses[i]));
		for (size_t j = 0; j < i; j++)
			assert(!address_equal(&node->addresses[i], &node->addresses[j]));
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *path = memory_file(data, size);
	const struct proxy_node *nodes;
	struct proxy *proxy = NULL;
	struct error error;
	size_t count;

	if (proxy_file_read(path, &proxy, &error))
		assert(!proxy && strstr(error.text, path));
	nodes = proxy_nodes(proxy, &count);
	for (size_t i = 0; i < count; i++)
		check_node(proxy, &nodes[i]);
	proxy_free(proxy);
	return 0;
}
