// SPDX-License-Identifier: MIT
#include "probe.h"

#include <bpf/bpf.h>
#include <err.h>
#include <linux/if_ether.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

static const struct {
	const char *name;
	json_t *(*run)(void);
} commands[] = {
	{"attach", probe_attach}, {"flood", probe_flood},   {"least", probe_least},
	{"loop", probe_loop},     {"repeat", probe_repeat},
};

static char **arguments;

const char *argument(const char *key)
{
	size_t length = strlen(key);

	for (char **at = arguments; *at; at++)
		if (!strncmp(*at, key, length) && (*at)[length] == '=')
			return *at + length + 1;
	errx(EXIT_FAILURE, "%s=VALUE is missing", key);
}

uint64_t argument_number(const char *key, uint64_t max)
{
	uint64_t number;

	if (!text_to_number(argument(key), max, &number))
		errx(EXIT_FAILURE, "%s must be a number up to %ju", key, (uintmax_t)max);
	return number;
}

size_t argument_bytes(const char *key, uint8_t *bytes, size_t capacity)
{
	const char *text = argument(key);
	size_t size = strlen(text) / 2;

	if (size > capacity || strspn(text, "0123456789abcdef") != 2 * size)
		errx(EXIT_FAILURE, "%s must be at most %zu bytes in hexadecimal", key, capacity);
	for (size_t i = 0; i < size; i++) {
		const char digits[] = {text[2 * i], text[2 * i + 1], '\0'};

		bytes[i] = (uint8_t)strtoul(digits, NULL, 16);
	}
	return size;
}

json_t *bytes_to_json(const uint8_t *bytes, size_t size)
{
	char text[2 * ETH_FRAME_LEN + 1] = "";

	for (size_t at = 0; at < size && at < ETH_FRAME_LEN; at++)
		snprintf(text + 2 * at, sizeof(text) - 2 * at, "%02x", bytes[at]);
	return json_string(text);
}

int must(int result, const char *action)
{
	if (result < 0)
		err(EXIT_FAILURE, "cannot %s", action);
	return result;
}

int interface_index(const char *name)
{
	unsigned int index = if_nametoindex(name);

	if (!index)
		err(EXIT_FAILURE, "%s", name);
	return (int)index;
}

void pin_to_cpu(unsigned int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	must(sched_setaffinity(0, sizeof(set), &set), "move to the CPU");
}

uint64_t await_start(void)
{
	uint64_t start = argument_number("start_ns", INT64_MAX);
	struct timespec wake = {(time_t)(start / NS_PER_SECOND), (long)(start % NS_PER_SECOND)};

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, NULL);
	return start;
}

void read_load(struct lane *lane)
{
	lane->query_size = argument_bytes("query", lane->query, sizeof(lane->query));
	lane->source_mask = argument_number("sources", UINT32_MAX) - 1;
	lane->varied = argument_number("varied", UINT8_MAX);
	arc4random_buf(&lane->chance, sizeof(lane->chance));
}

struct loop *load_own_programs(void)
{
	struct loop *skeleton = loop__open_and_load();

	if (!skeleton)
		err(EXIT_FAILURE, "cannot load the benchmark's programs");
	return skeleton;
}

int own_program(const struct loop *skeleton)
{
	const struct bpf_program *program =
		bpf_object__find_program_by_name(skeleton->obj, argument("program"));

	if (!program)
		errx(EXIT_FAILURE, "there is no program %s", argument("program"));
	return bpf_program__fd(program);
}

int open_program(void)
{
	uint64_t id;

	if (text_to_number(argument("program"), UINT32_MAX, &id))
		return must(bpf_prog_get_fd_by_id(id), "open the program");
	return own_program(load_own_programs());
}

int main(int argc, char **argv)
{
	for (size_t i = 0; argc > 1 && i < ARRAY_SIZE(commands); i++) {
		if (strcmp(argv[1], commands[i].name) != 0)
			continue;
		arguments = argv + 2;
		return json_dumpf(commands[i].run(), stdout, 0) ? EXIT_FAILURE : EXIT_SUCCESS;
	}
	errx(EXIT_FAILURE, "this is a part of the benchmark; run `make bench`");
}
