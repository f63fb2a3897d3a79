// SPDX-License-Identifier: MIT
#include "fastpath/view.h"

#include <bpf/bpf.h>
#include <stdio.h>

#include "ni_view.h"

int view_write(const struct maps *maps, const struct view_input *input, struct error *error)
{
	const struct link *link = input->book->node.link;
	struct ni_view view = {0};

	snprintf(view.link, sizeof(view.link), "%s", link->name);
	if (bpf_map_update_elem(maps->view, &link->index, &view, BPF_ANY))
		return fail_errno(error, "cannot update the map ni_view");
	return 0;
}

void view_remove(const struct maps *maps, int link)
{
	bpf_map_delete_elem(maps->view, &link);
}
