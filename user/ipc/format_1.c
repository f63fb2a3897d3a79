// SPDX-License-Identifier: MIT
#include "ipc/format_1.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "ipc/state.h"

#define MAP_ID_KEY "map_id:"

static struct format_1_header read_header(int state)
{
	struct format_1_header header;

	return pread(state, &header, sizeof(header), 0) == sizeof(header)
		       ? header
		       : (struct format_1_header){0};
}

bool format_1_is_of_boot(int state, const char *boot_id)
{
	struct format_1_header header = read_header(state);

	return header.format == 1 && memcmp(header.boot_id, boot_id, BOOT_ID_SIZE) == 0;
}

bool format_1_may_have_program(int state)
{
	return counters_may_exist(read_header(state).counters_map);
}

static int open_if_counters(const char *fdinfo)
{
	FILE *file = fopen(fdinfo, "re");
	char line[LINE_MAX];
	int fd = -1;

	while (file && fd < 0 && fgets(line, sizeof(line), file))
		if (strncmp(line, MAP_ID_KEY, strlen(MAP_ID_KEY)) == 0)
			fd = counters_open((uint32_t)strtoul(line + strlen(MAP_ID_KEY), NULL, 10));
	if (file)
		fclose(file);
	return fd;
}

static int open_held_counters(pid_t supervisor)
{
	char pattern[PATH_MAX];
	glob_t paths = {0};
	int fd = -1;

	snprintf(pattern, sizeof(pattern), "/proc/%d/fdinfo/*", supervisor);
	glob(pattern, GLOB_NOSORT, NULL, &paths);
	for (size_t i = 0; i < paths.gl_pathc && fd < 0; i++)
		fd = open_if_counters(paths.gl_pathv[i]);
	globfree(&paths);
	return fd;
}

int format_1_open_counters(int link, pid_t supervisor)
{
	enum mode mode;
	uint32_t id = hook_find(link, &mode).program_id;
	int program = bpf_prog_get_fd_by_id(id);
	int fd;

	/* Without the right to ask, no id is any good. */
	if (program == -EPERM)
		return -1;
	fd = program < 0 ? open_held_counters(supervisor) : program_open_counters(program);
	if (program >= 0)
		close(program);
	errno = ENOENT;
	return fd;
}
