// SPDX-License-Identifier: MIT
#include "fastpath/program.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <md5.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "fastpath/counters.h"
#include "fastpath/features.h"
#include "fastpath/library_log.h"
#include "ni_tc.skel.h"
#include "ni_tcx.skel.h"
#include "ni_xdp.skel.h"

#define OBJECT_NAME "ni_xdp"
#define KERNEL_BTF "/sys/kernel/btf/vmlinux"

enum {
	VERIFIER_LOG_SIZE = 16 << 20,
	BTF_KIND_SHIFT = 24,
};

/* The same at both hooks. */
typedef struct ni_xdp__rodata constants;

static const char *const shared_names[SHARED_COUNT] = {
	[SHARED_LINKS] = "ni_links",         [SHARED_LIMITS] = "ni_limits",
	[SHARED_ADDRESSES] = "ni_addresses", [SHARED_ANSWERS] = "ni_answers",
	[SHARED_BODIES] = "ni_bodies",       [SHARED_POLICY] = "ni_policy",
	[SHARED_RING] = "ni_ring",           [SHARED_COUNTERS] = "ni_counters",
	[SHARED_VIEW] = "ni_view",
};

/* At the tc hook, these have an element for each link too. */
static const char *const link_maps[] = {"ni_entries", "ni_tokens"};

static const void *image_for(enum mode mode, const struct program_options *options, size_t *size)
{
	if (mode != MODE_TC)
		return ni_xdp__elf_bytes(size);
	return options->namespace_cookie ? ni_tcx__elf_bytes(size) : ni_tc__elf_bytes(size);
}

/* Of the XDP program. No other is ever adopted. */
static uint64_t build_id(void)
{
	uint8_t digest[MD5_DIGEST_LENGTH];
	size_t size;
	const void *image = ni_xdp__elf_bytes(&size);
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
struct bpf_object *program_open_object(enum mode mode, const struct program_options *options)
{
	LIBBPF_OPTS(bpf_object_open_opts, naming, .object_name = OBJECT_NAME);
	size_t size;
	const void *image = image_for(mode, options, &size);
	struct bpf_object *object = bpf_object__open_mem(image, size, &naming);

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
	/* Only a refusal needs the log, so a lack of memory for it is no reason to fail. */
	char *log = calloc(VERIFIER_LOG_SIZE, 1);
	const char *cause, *missing;
	int result;

	if (log)
		bpf_program__set_log_buf(code(program), log, VERIFIER_LOG_SIZE);
	result = -bpf_object__load(program->object);
	/* A load that runs out of something leaves a log too, which ends with no complaint. */
	cause = result == ENOMEM || result == EMFILE || result == ENFILE ? NULL
									 : verifier_error(log);
	missing = result ? features_missing(bpf_program__type(code(program))) : NULL;
	if (missing)
		error_set(error, 0, "%s", missing);
	else if (result && cause)
		error_set(error, 0, "the kernel's verifier refused the program: %s", cause);
	else if (result == EPERM)
		error_set(error, 0,
			  "not permitted to load BPF programs, as in a user namespace, or under a "
			  "seccomp profile or security module that forbids bpf(2)");
	else if (result)
		error_set(error, result, "cannot load the program");
	free(log);
	return result ? -1 : 0;
}

/* An XDP program has its one link in a variable, and lacks the maps that many need. */
static int size_map(const struct program *program, const char *name, uint32_t count)
{
	struct bpf_map *map = map_named(program, name);

	return map && count ? bpf_map__set_max_entries(map, count) : 0;
}

static int prepare(struct program *program, enum mode mode, struct error *error)
{
	const struct program_options *options = &program->options;
	const constants values = {
		.icmp4 = options->icmp4,
		.bare_links = options->bare_links,
		.no_ipsec = mode == MODE_TC && features_lack_ipsec(),
		.build_id = mode == MODE_TC ? 0 : build_id(),
		.namespace_cookie = options->namespace_cookie,
	};
	int result = !program->object || bpf_map__set_initial_value(map_named(program, ".rodata"),
								    &values, sizeof(values));

	for (enum shared_map map = 0; map < SHARED_COUNT && !result; map++)
		result =
			size_map(program, shared_names[map], maps_entries(&program->capacity, map));
	for (size_t i = 0; i < ARRAY_SIZE(link_maps) && !result; i++)
		result = size_map(program, link_maps[i], program->capacity.links);
	return result ? fail_errno(error, "cannot open the fast path's program") : 0;
}

static struct program *new_program(const struct table_sizes *capacity,
				   const struct program_options *options)
{
	struct program *program = allocate(1, sizeof(*program));

	*program = (struct program){
		.fd = -1,
		.capacity = *capacity,
		.options = *options,
		.links = allocate(capacity->links, sizeof(*program->links)),
		.last_entry = capacity->links - 1,
		.entries = -1,
	};
	return program;
}

static void keep_ids(struct program *program)
{
	struct program_fds fds = {{program->fd}, 1};
	struct bpf_map *map = NULL;

	while (fds.count < PROGRAM_FDS_MAX && (map = bpf_object__next_map(program->object, map)))
		fds.items[fds.count++] = bpf_map__fd(map);
	program->kept = ids_keep(&fds);
}

static struct program *try_load(enum mode mode, const struct table_sizes *capacity,
				const struct program_options *options, struct error *error)
{
	struct program *program = new_program(capacity, options);

	library_log_capture();
	program->object = program_open_object(mode, options);
	if (prepare(program, mode, error) || load(program, error) ||
	    (mode == MODE_TC &&
	     (program->entries = dup(bpf_map__fd(map_named(program, "ni_entries")))) < 0 &&
	     fail_errno(error, "cannot open the map ni_entries"))) {
		program_free(program);
		return NULL;
	}
	program->fd = bpf_program__fd(code(program));
	keep_ids(program);
	return program;
}

/* With no BTF or no JIT, a program can't look into the kernel for a frame's namespace. */
struct program *program_load(enum mode mode, const struct table_sizes *capacity,
			     const struct program_options *options, struct error *error)
{
	struct program_options blind = *options;
	struct program *program = NULL;

	if (counters_count_cpus(error) < 0)
		return NULL;
	if (options->namespace_cookie && access(KERNEL_BTF, F_OK) == 0)
		program = try_load(mode, capacity, options, error);
	blind.namespace_cookie = 0;
	return program ?: try_load(mode, capacity, &blind, error);
}

/* The maps of a program, as the kernel tells. */
struct map_list {
	uint32_t count;
	struct bpf_map_info items[PROGRAM_MAPS_MAX];
};

static void list_maps(int program, struct map_list *list)
{
	struct map_ids maps = ids_of_maps(program);

	*list = (struct map_list){0};
	for (; list->count < maps.count; list->count++) {
		int fd = ids_open_map(maps.items[list->count], false);
		__u32 size = sizeof(*list->items);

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
	return find_map(list, shared_names[map]).max_entries /
	       maps_entries(&(struct table_sizes){1, 1, 1, 1, 1}, map);
}

/* They were frozen before the program was loaded. */
static constants read_constants(const struct map_list *list)
{
	struct bpf_map_info map = find_map(list, OBJECT_NAME ".rodata");
	int fd = map.value_size == sizeof(constants) ? ids_open_map(map.id, false) : -1;
	constants values = {0};

	if (fd >= 0) {
		bpf_map_lookup_elem(fd, &(__u32){0}, &values);
		close(fd);
	}
	return values;
}

struct program *program_adopt(uint32_t id)
{
	int fd = ids_open_program(id);
	struct program *program;
	struct map_list list;
	constants values;

	list_maps(fd, &list);
	values = read_constants(&list);
	if (values.build_id != build_id()) {
		close_if_open(fd);
		return NULL;
	}
	program = new_program(
		&(struct table_sizes){
			.links = 1,
			.slots = entries_of(&list, SHARED_ADDRESSES),
			.answers = entries_of(&list, SHARED_ANSWERS),
			.cells = entries_of(&list, SHARED_BODIES),
			.policies = entries_of(&list, SHARED_POLICY),
		},
		&(struct program_options){.icmp4 = values.icmp4});
	program->fd = fd;
	if (!ids_are_open()) {
		struct program_fds fds = ids_open_all(fd);

		program->kept = ids_keep(&fds);
		ids_close_all(&fds);
	}
	return program;
}

void program_free(struct program *program)
{
	if (!program)
		return;
	if (program->object)
		bpf_object__close(program->object);
	else
		close_if_open(program->fd);
	close_if_open(program->entries);
	ids_release(&program->kept);
	free(program->links);
	free(program);
}

/* Entries are used in turn, since a link's successor may yet read the counters that it left. */
int program_add_link(struct program *program, int link, uint32_t *entry, struct error *error)
{
	do
		program->last_entry = (program->last_entry + 1) % program->capacity.links;
	while (program->links[program->last_entry]);
	*entry = program->last_entry;
	program->links[*entry] = link;
	program->link_count++;
	if (program->entries >= 0 && bpf_map_update_elem(program->entries, &link, entry, BPF_ANY))
		return fail_errno(error, "cannot update the map ni_entries");
	return 0;
}

void program_remove_link(struct program *program, uint32_t entry)
{
	if (!program)
		return;
	if (program->entries >= 0)
		bpf_map_delete_elem(program->entries, &program->links[entry]);
	program->links[entry] = 0;
	if (!--program->link_count)
		program_free(program);
}

struct bpf_prog_info program_info(int fd)
{
	struct bpf_prog_info info = {0};
	__u32 size = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &size);
	return info;
}

struct bpf_object *program_open_copy(const struct program *program)
{
	struct bpf_object *copy = program_open_object(MODE_NATIVE, &program->options);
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
	int fd = program->object ? ids_open_program(id) : -1;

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
		const char *name = map == SHARED_LINKS && program->entries < 0 ? OBJECT_NAME ".bss"
									       : shared_names[map];

		fds[map] = ids_open_map(find_map(&list, name).id, map == SHARED_COUNTERS);
		if (fds[map] >= 0)
			continue;
		(void)fail_errno(error, "cannot open the map %s", name);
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
	fd = ids_open_map(find_map(&list, "ni_split").id, false);
	if (fd >= 0) {
		counters_add_up(fd, 0, &flags, sizeof(flags), IGNORE_ERROR);
		close(fd);
	}
	return flags.raised;
}

int program_open_counters(int fd, int link, uint32_t *entry)
{
	struct map_list list;
	uint32_t id;
	int entries;
	bool found;

	list_maps(fd, &list);
	id = find_map(&list, "ni_entries").id;
	entries = id ? ids_open_map(id, false) : -1;
	*entry = 0;
	found = !id || bpf_map_lookup_elem(entries, &link, entry) == 0;
	close_if_open(entries);
	return found ? counters_open(find_map(&list, shared_names[SHARED_COUNTERS]).id) : -1;
}

/* In every release, the one variable of such a program starts with the lease. */
uint64_t program_lease_end(uint32_t id)
{
	int program = ids_open_program(id), fd;
	struct bpf_map_info state;
	struct map_list list;
	uint64_t *value, end = 0;

	list_maps(program, &list);
	close_if_open(program);
	state = find_map(&list, OBJECT_NAME ".bss");
	fd = ids_open_map(state.id, false);
	value = allocate(1, state.value_size + sizeof(*value));
	if (bpf_map_lookup_elem(fd, &(uint32_t){0}, value) == 0)
		end = *value;
	free(value);
	close_if_open(fd);
	return end;
}

int program_new_ring(struct error *error)
{
	int fd = bpf_map_create(BPF_MAP_TYPE_RINGBUF, "ni_events", 0, 0, NI_EVENT_RING_SIZE, NULL);

	return fd < 0 ? fail_errno(error, "cannot create the map ni_events") : fd;
}
