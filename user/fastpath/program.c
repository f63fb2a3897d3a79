// SPDX-License-Identifier: MIT
#include "fastpath/program.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <md5.h>
#include <unistd.h>

#include "base/memory.h"
#include "fastpath/counters.h"
#include "fastpath/library_log.h"
#include "ni_tc.skel.h"
#include "ni_xdp.skel.h"

#define OBJECT_NAME "ni_xdp"
#define KERNEL_BTF "/sys/kernel/btf/vmlinux"

enum {
	VERIFIER_LOG_SIZE = 16 << 20,
	PROGRAM_MAPS_MAX = 16,
	BTF_KIND_SHIFT = 24,
};

/* The same at both hooks. */
typedef struct ni_xdp__rodata constants;

static const char *const shared_names[SHARED_COUNT] = {
	[SHARED_STATE] = (OBJECT_NAME ".bss"),
	[SHARED_LIMITS] = "ni_limits",
	[SHARED_ADDRESSES] = "ni_addresses",
	[SHARED_ANSWERS] = "ni_answers",
	[SHARED_BODIES] = "ni_bodies",
	[SHARED_POLICY] = "ni_policy",
	[SHARED_RING] = "ni_ring",
	[SHARED_COUNTERS] = "ni_counters",
};

static const void *image_for(enum mode mode, size_t *size)
{
	return mode == MODE_TC ? ni_tc__elf_bytes(size) : ni_xdp__elf_bytes(size);
}

static uint64_t build_id(enum mode mode)
{
	uint8_t digest[MD5_DIGEST_LENGTH];
	size_t size;
	const void *image = image_for(mode, &size);
	MD5_CTX context;
	uint64_t id;

	MD5Init(&context);
	MD5Update(&context, image, size);
	MD5Final(digest, &context);
	memcpy(&id, digest, sizeof(id));
	return id;
}

static bool takes_a_pointer(const struct btf *btf, const struct btf_type *function)
{
	const struct btf_type *prototype = btf__type_by_id(btf, function->type);

	for (int i = 0; i < btf_vlen(prototype); i++)
		if (btf_is_ptr(btf__type_by_id(btf, btf_params(prototype)[i].type)))
			return true;
	return false;
}

/*
 * A kernel needs BTF of its own to see that a global function's argument is the context. Marked as
 * static, the same code is verified at each call instead, which only takes longer.
 */
static void make_context_functions_static(struct btf *btf)
{
	for (__u32 id = 1; btf && id < btf__type_cnt(btf); id++) {
		struct btf_type *type = (struct btf_type *)btf__type_by_id(btf, id);

		if (btf_is_func(type) && takes_a_pointer(btf, type) &&
		    strcmp(btf__name_by_offset(btf, type->name_off), PROGRAM_NAME) != 0)
			type->info = (__u32)BTF_KIND_FUNC << BTF_KIND_SHIFT | BTF_FUNC_STATIC;
	}
}

/* Both hooks' objects get one name, so that their maps have the same names too. */
struct bpf_object *program_open_object(enum mode mode)
{
	LIBBPF_OPTS(bpf_object_open_opts, options, .object_name = OBJECT_NAME);
	size_t size;
	const void *image = image_for(mode, &size);
	struct bpf_object *object = bpf_object__open_mem(image, size, &options);

	if (object && access(KERNEL_BTF, F_OK))
		make_context_functions_static(bpf_object__btf(object));
	return object;
}

static struct bpf_program *code(const struct program *program)
{
	return bpf_object__find_program_by_name(program->object, PROGRAM_NAME);
}

static struct bpf_map *map_named(const struct program *program, const char *name)
{
	return bpf_object__find_map_by_name(program->object, name);
}

/* The kernel ends its log with the cause, and then a line of statistics. */
static const char *verifier_error(char *log)
{
	const char *cause = NULL;

	for (const char *line; (line = strsep(&log, "\n"));)
		if (*line && strncmp(line, "processed ", strlen("processed ")) != 0)
			cause = line;
	return cause;
}

static int load(struct program *program, struct error *error)
{
	char *log = allocate(VERIFIER_LOG_SIZE, 1);
	const char *cause;
	int result;

	bpf_program__set_log_buf(code(program), log, VERIFIER_LOG_SIZE);
	result = bpf_object__load(program->object);
	cause = verifier_error(log);
	if (result && cause)
		result = fail(error,
			      "the kernel's verifier refused the program, which needs Linux 6.1 "
			      "or later: %s",
			      cause);
	else if (result == -EPERM)
		result = fail(error, "not permitted to load BPF programs, which takes root outside "
				     "any user namespace");
	else if (result)
		result = fail(error, "cannot load the program, which needs Linux 6.1 or later: %s",
			      strerror(-result));
	free(log);
	return result;
}

static int size_map(const struct program *program, enum shared_map map, uint32_t count)
{
	return bpf_map__set_max_entries(map_named(program, shared_names[map]), count);
}

static int prepare(struct program *program, enum mode mode, int counters, struct error *error)
{
	const struct table_sizes *capacity = &program->capacity;
	const constants values = {.icmp4 = program->icmp4, .build_id = build_id(mode)};

	if (!program->object || size_map(program, SHARED_ADDRESSES, HALVES * capacity->slots) ||
	    size_map(program, SHARED_ANSWERS, HALVES * capacity->answers) ||
	    size_map(program, SHARED_BODIES, HALVES * capacity->cells) ||
	    size_map(program, SHARED_POLICY, HALVES * capacity->policies) ||
	    size_map(program, SHARED_LIMITS, capacity->source_sets) ||
	    bpf_map__set_initial_value(map_named(program, ".rodata"), &values, sizeof(values)) ||
	    (counters >= 0 &&
	     bpf_map__reuse_fd(map_named(program, shared_names[SHARED_COUNTERS]), counters)))
		return fail_errno(error, "cannot open the fast path's program");
	return 0;
}

struct program *program_load(enum mode mode, const struct table_sizes *capacity, bool icmp4,
			     int counters, struct error *error)
{
	struct program *program = allocate(1, sizeof(*program));

	library_log_capture();
	*program = (struct program){-1, *capacity, icmp4, program_open_object(mode)};
	if (prepare(program, mode, counters, error) || load(program, error)) {
		program_free(program);
		return NULL;
	}
	program->fd = bpf_program__fd(code(program));
	return program;
}

/* The maps of a program, as the kernel tells. */
struct map_list {
	uint32_t count;
	struct bpf_map_info items[PROGRAM_MAPS_MAX];
};

static void list_maps(int program, struct map_list *list)
{
	uint32_t ids[PROGRAM_MAPS_MAX];
	struct bpf_prog_info info = {.nr_map_ids = PROGRAM_MAPS_MAX, .map_ids = (uintptr_t)ids};
	__u32 size = sizeof(info);

	*list = (struct map_list){0};
	if (bpf_obj_get_info_by_fd(program, &info, &size))
		return;
	for (; list->count < info.nr_map_ids && list->count < PROGRAM_MAPS_MAX; list->count++) {
		int fd = bpf_map_get_fd_by_id(ids[list->count]);

		size = sizeof(*list->items);
		if (fd >= 0) {
			bpf_obj_get_info_by_fd(fd, &list->items[list->count], &size);
			close(fd);
		}
	}
}

/* Zeros if there is none. */
static struct bpf_map_info find_map(const struct map_list *list, const char *name)
{
	for (uint32_t i = 0; i < list->count; i++)
		if (strcmp(list->items[i].name, name) == 0)
			return list->items[i];
	return (struct bpf_map_info){0};
}

static uint32_t entries_of(const struct map_list *list, enum shared_map map)
{
	return find_map(list, shared_names[map]).max_entries;
}

/* They were frozen before the program was loaded. */
static constants read_constants(const struct map_list *list)
{
	struct bpf_map_info map = find_map(list, OBJECT_NAME ".rodata");
	int fd = map.value_size == sizeof(constants) ? bpf_map_get_fd_by_id(map.id) : -1;
	constants values = {0};

	if (fd >= 0) {
		bpf_map_lookup_elem(fd, &(__u32){0}, &values);
		close(fd);
	}
	return values;
}

struct program *program_adopt(uint32_t id, enum mode mode)
{
	struct program *program = allocate(1, sizeof(*program));
	struct map_list list;
	constants values;

	program->fd = bpf_prog_get_fd_by_id(id);
	list_maps(program->fd, &list);
	values = read_constants(&list);
	if (values.build_id != build_id(mode)) {
		program_free(program);
		return NULL;
	}
	program->icmp4 = values.icmp4;
	program->capacity = (struct table_sizes){
		.slots = entries_of(&list, SHARED_ADDRESSES) / HALVES,
		.answers = entries_of(&list, SHARED_ANSWERS) / HALVES,
		.cells = entries_of(&list, SHARED_BODIES) / HALVES,
		.policies = entries_of(&list, SHARED_POLICY) / HALVES,
		.source_sets = entries_of(&list, SHARED_LIMITS),
	};
	return program;
}

void program_free(struct program *program)
{
	if (program && program->object)
		bpf_object__close(program->object);
	else if (program && program->fd >= 0)
		close(program->fd);
	free(program);
}

struct bpf_object *program_open_copy(const struct program *program)
{
	struct bpf_object *copy = program_open_object(MODE_NATIVE);
	struct bpf_map *map = NULL;

	while (copy && (map = bpf_object__next_map(copy, map))) {
		int fd = bpf_object__find_map_fd_by_name(program->object, bpf_map__name(map));

		if (bpf_map__reuse_fd(map, fd)) {
			bpf_object__close(copy);
			return NULL;
		}
	}
	return copy;
}

void program_set_attached(struct program *program, uint32_t id)
{
	int fd = bpf_prog_get_fd_by_id(id);

	if (fd < 0)
		return;
	bpf_object__close(program->object);
	program->object = NULL;
	program->fd = fd;
}

int program_share(const struct program *program, int fds[SHARED_COUNT], struct error *error)
{
	struct map_list list;

	list_maps(program->fd, &list);
	for (int map = 0; map < SHARED_COUNT; map++) {
		LIBBPF_OPTS(bpf_get_fd_by_id_opts, options,
			    .open_flags = map == SHARED_COUNTERS ? BPF_F_RDONLY : 0);

		fds[map] =
			bpf_map_get_fd_by_id_opts(find_map(&list, shared_names[map]).id, &options);
		if (fds[map] >= 0)
			continue;
		(void)fail_errno(error, "cannot open the map %s", shared_names[map]);
		while (map)
			close(fds[--map]);
		return -1;
	}
	return 0;
}

bool program_met_split_headers(const struct program *program)
{
	struct map_list list;
	struct ni_flag flags = {0};
	int fd;

	list_maps(program->fd, &list);
	fd = bpf_map_get_fd_by_id(find_map(&list, "ni_split").id);
	if (fd >= 0) {
		counters_add_up(fd, &flags, sizeof(flags), IGNORE_ERROR);
		close(fd);
	}
	return flags.raised;
}

int program_open_counters(int fd)
{
	struct map_list list;

	list_maps(fd, &list);
	return counters_open(find_map(&list, shared_names[SHARED_COUNTERS]).id);
}

int program_new_ring(struct error *error)
{
	int fd = bpf_map_create(BPF_MAP_TYPE_RINGBUF, "ni_events", 0, 0, NI_EVENT_RING_SIZE, NULL);

	return fd < 0 ? fail_errno(error, "cannot create the map ni_events") : fd;
}
