// SPDX-License-Identifier: MIT
/* Puts one copy of a program of loop.bpf.c on some interfaces, where it stays until they go. */
#include <bpf/bpf.h>
#include <linux/if_link.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "probe.h"

json_t *probe_attach(void)
{
	struct loop *skeleton = load_own_programs();
	char *interfaces = duplicate(argument("interfaces")), *rest = interfaces;
	struct bpf_map_info lanes = {0};
	__u32 size = sizeof(lanes);
	int program = own_program(skeleton);

	while (rest)
		must(bpf_xdp_attach(interface_index(strsep(&rest, ",")), program,
				    XDP_FLAGS_DRV_MODE | XDP_FLAGS_UPDATE_IF_NOEXIST, NULL),
		     "attach the program");
	must(bpf_obj_get_info_by_fd(bpf_map__fd(skeleton->maps.bss), &lanes, &size),
	     "find the map");
	free(interfaces);
	loop__destroy(skeleton);
	return json_pack("{sI}", "map", (json_int_t)lanes.id);
}
