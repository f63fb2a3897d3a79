// SPDX-License-Identifier: MIT
#include "fastpath/program.h"

#include <bpf/bpf.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"
#include "fastpath/library_log.h"
#include "ni_tc.skel.h"
#include "ni_xdp.skel.h"

enum {
	HALVES = 2,
	VERIFIER_LOG_SIZE = 16 << 20,
};

/* Both hooks' objects get one name, so that their maps have the same names too. */
static struct bpf_object *open_object(enum mode mode)
{
	LIBBPF_OPTS(bpf_object_open_opts, options, .object_name = "ni_xdp");
	size_t size;
	const void *image = mode == MODE_TC ? ni_tc__elf_bytes(&size) : ni_xdp__elf_bytes(&size);

	return bpf_object__open_mem(image, size, &options);
}

static struct bpf_program *code(const struct program *program)
{
	return bpf_object__find_program_by_name(program->object, PROGRAM_NAME);
}

static struct bpf_map *map_named(const struct program *program, const char *name)
{
	return bpf_object__find_map_by_name(program->object, name);
}

static size_t map_size(const struct bpf_map *map)
{
	return (size_t)bpf_map__value_size(map) * bpf_map__max_entries(map);
}

static void *share(const struct program *program, const char *name)
{
	const struct bpf_map *map = map_named(program, name);
	void *memory =
		mmap(NULL, map_size(map), PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

	return memory == MAP_FAILED ? NULL : memory;
}

static void unshare_map(const struct program *program, const char *name, void *memory)
{
	if (memory)
		munmap(memory, map_size(map_named(program, name)));
}

static int share_maps(struct program *program, struct error *error)
{
	program->state = share(program, ".bss");
	program->limits = share(program, "ni_limits");
	program->addresses = share(program, "ni_addresses");
	program->answers = share(program, "ni_answers");
	program->bodies = share(program, "ni_bodies");
	program->policy = share(program, "ni_policy");
	if (!program->state || !program->limits || !program->addresses || !program->answers ||
	    !program->bodies || !program->policy)
		return fail_errno(error, "cannot map the BPF maps into memory");
	return 0;
}

/* The kernel ends its log with the complaint, and then a line of statistics. */
static const char *verifier_complaint(char *log)
{
	const char *complaint = NULL;

	for (const char *line; (line = strsep(&log, "\n"));)
		if (*line && strncmp(line, "processed ", strlen("processed ")) != 0)
			complaint = line;
	return complaint;
}

static int load(struct program *program, struct error *error)
{
	char *log = allocate(VERIFIER_LOG_SIZE, 1);
	const char *complaint;
	int result;

	bpf_program__set_log_buf(code(program), log, VERIFIER_LOG_SIZE);
	result = bpf_object__load(program->object);
	complaint = verifier_complaint(log);
	if (result && complaint)
		result = fail(error,
			      "the kernel's verifier refused the program, which needs Linux 6.1 "
			      "or later: %s",
			      complaint);
	else if (result == -EPERM)
		result = fail(error, "not permitted to load BPF programs, which takes root outside "
				     "any user namespace");
	else if (result)
		result = fail(error, "cannot load the program, which needs Linux 6.1 or later: %s",
			      strerror(-result));
	free(log);
	return result;
}

/*
 * Updating a map of maps makes the kernel wait for running programs. These two exist for that
 * alone. Looking the tables up through such a map would cost every query a load and a check.
 */
static int create_grace_maps(struct program *program, struct error *error)
{
	LIBBPF_OPTS(bpf_map_create_opts, options);
	const __u32 size = sizeof(__u32);

	program->grace_filler =
		bpf_map_create(BPF_MAP_TYPE_ARRAY, "ni_grace_filler", size, size, 1, NULL);
	options.inner_map_fd = program->grace_filler;
	if (program->grace_filler >= 0)
		program->grace_map = bpf_map_create(BPF_MAP_TYPE_ARRAY_OF_MAPS, "ni_grace", size,
						    size, 1, &options);
	return program->grace_map < 0 ? fail_errno(error, "cannot create a BPF map") : 0;
}

static int size_map(const struct program *program, const char *name, uint32_t half)
{
	return bpf_map__set_max_entries(map_named(program, name), HALVES * half);
}

static int prepare(struct program *program, bool icmp4, int counters, struct error *error)
{
	const struct table_sizes *capacity = &program->capacity;

	if (!program->object || size_map(program, "ni_addresses", capacity->slots) ||
	    size_map(program, "ni_answers", capacity->answers) ||
	    size_map(program, "ni_bodies", capacity->cells) ||
	    size_map(program, "ni_policy", capacity->rules) ||
	    bpf_map__set_initial_value(map_named(program, ".rodata"), &icmp4, sizeof(icmp4)) ||
	    (counters >= 0 && bpf_map__reuse_fd(map_named(program, "ni_counters"), counters)))
		return fail_errno(error, "cannot open the fast path's program");
	return 0;
}

struct program *program_load(enum mode mode, const struct table_sizes *capacity, bool icmp4,
			     int counters, struct error *error)
{
	struct program *program = allocate(1, sizeof(*program));

	library_log_capture();
	*program = (struct program){
		.object = open_object(mode),
		.capacity = *capacity,
		.grace_map = -1,
		.grace_filler = -1,
	};
	if (prepare(program, icmp4, counters, error) || load(program, error) ||
	    share_maps(program, error) || create_grace_maps(program, error)) {
		program_free(program);
		return NULL;
	}
	return program;
}

void program_free(struct program *program)
{
	if (!program)
		return;
	unshare_map(program, ".bss", program->state);
	unshare_map(program, "ni_limits", program->limits);
	unshare_map(program, "ni_addresses", program->addresses);
	unshare_map(program, "ni_answers", program->answers);
	unshare_map(program, "ni_bodies", program->bodies);
	unshare_map(program, "ni_policy", program->policy);
	if (program->grace_map >= 0)
		close(program->grace_map);
	if (program->grace_filler >= 0)
		close(program->grace_filler);
	bpf_object__close(program->object);
	free(program);
}

int program_fd(const struct program *program)
{
	return bpf_program__fd(code(program));
}

int program_counters_fd(const struct program *program)
{
	return bpf_map__fd(map_named(program, "ni_counters"));
}

int program_events_fd(const struct program *program)
{
	return bpf_map__fd(map_named(program, "ni_events"));
}

struct bpf_object *program_open_twin(const struct program *program)
{
	struct bpf_object *twin = open_object(MODE_NATIVE);
	struct bpf_map *map = NULL;

	while (twin && (map = bpf_object__next_map(twin, map))) {
		int fd = bpf_object__find_map_fd_by_name(program->object, bpf_map__name(map));

		if (bpf_map__reuse_fd(map, fd)) {
			bpf_object__close(twin);
			return NULL;
		}
	}
	return twin;
}

void program_unload(struct program *program)
{
	bpf_program__unload(code(program));
}

void program_renew_lease(struct program *program)
{
	__atomic_store_n(&program->state->lease_end, clock_coarse_ns() + NI_LEASE_NS,
			 __ATOMIC_RELEASE);
}

void program_end_lease(struct program *program)
{
	__atomic_store_n(&program->state->lease_end, 0, __ATOMIC_RELEASE);
}

int program_wait_for_readers(const struct program *program, struct error *error)
{
	const __u32 key = 0;

	if (bpf_map_update_elem(program->grace_map, &key, &program->grace_filler, BPF_ANY))
		return fail_errno(error, "cannot wait for the program to leave its old tables");
	return 0;
}
