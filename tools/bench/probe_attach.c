// SPDX-License-Identifier: MIT
/* Puts one copy of a program of the benchmark on some interfaces, where it stays until they go. */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <err.h>
#include <linux/if_link.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fastpath/program.h"
#include "fastpath/tc_hook.h"
#include "least.skel.h"
#include "ni_wire.h"
#include "probe.h"
#include "wire/checksum.h"

/* At the tc hook it is attached as nixdp would be, so both are called in the same way. */
static void attach_to(int link, int program)
{
	const struct hooks hooks = {link, .undo_log = "/run/probe.undo"};
	struct hook_position position;
	struct error error;

	if (program_info(program).type == BPF_PROG_TYPE_XDP)
		must(bpf_xdp_attach(link, program, XDP_FLAGS_DRV_MODE | XDP_FLAGS_UPDATE_IF_NOEXIST,
				    NULL),
		     "attach the program");
	else if (tc_hook_attach(&hooks, program, true, &position, &error))
		errx(EXIT_FAILURE, "cannot attach the program: %s", error.text);
}

static void attach(int program)
{
	char *interfaces = duplicate(argument("interfaces")), *rest = interfaces;

	while (rest)
		attach_to(interface_index(strsep(&rest, ",")), program);
	free(interfaces);
}

json_t *probe_attach(void)
{
	struct loop *skeleton = load_own_programs();
	struct bpf_map_info lanes = {0};
	__u32 size = sizeof(lanes);

	attach(own_program(skeleton));
	must(bpf_obj_get_info_by_fd(bpf_map__fd(skeleton->maps.bss), &lanes, &size),
	     "find the map");
	loop__destroy(skeleton);
	return json_pack("{sI}", "map", (json_int_t)lanes.id);
}

json_t *probe_least(void)
{
	struct least *skeleton = least__open();
	struct least__rodata *fixed;

	if (!skeleton)
		err(EXIT_FAILURE, "cannot open the least responder");
	fixed = skeleton->rodata;
	fixed->subject_size = argument_number("subject_size", sizeof(struct in6_addr));
	fixed->body_size = argument_bytes("body", fixed->body, sizeof(fixed->body));
	fixed->reply_sum = checksum_sum(fixed->body, fixed->body_size) + htons(NI_TYPE_REPLY << 8) +
			   htons(sizeof(struct ni_header) + fixed->body_size) +
			   htons(IPPROTO_ICMPV6);
	must(least__load(skeleton), "load the least responder");
	attach(bpf_program__fd(skeleton->progs.least));
	least__destroy(skeleton);
	return json_object();
}
