// SPDX-License-Identifier: MIT
#include "generator.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"

#define DIRECTORY "/proc/net/pktgen"
#define CONTROL DIRECTORY "/pgctrl"
#define THREAD_PREFIX DIRECTORY "/kpktgend_"

enum {
	POLL_US = 10000,
	POLLS = 500,
};

struct path {
	char text[128];
};

struct page {
	char text[4096];
};

static struct path thread_path(unsigned int thread)
{
	struct path path;

	snprintf(path.text, sizeof(path.text), THREAD_PREFIX "%u", thread);
	return path;
}

/* pktgen takes one interface on several threads under the names IFACE@N. */
static struct path device_path(const struct generator *generator, unsigned int thread)
{
	struct path path;

	snprintf(path.text, sizeof(path.text), DIRECTORY "/%s@%u", generator->plan->interface,
		 thread);
	return path;
}

/* Empty if the file can't be read. */
static struct page read_page(struct path path)
{
	FILE *file = fopen(path.text, "re");
	struct page page = {0};

	if (file) {
		page.text[fread(page.text, 1, sizeof(page.text) - 1, file)] = '\0';
		fclose(file);
	}
	return page;
}

static uint64_t number_after(const struct page *page, const char *label)
{
	const char *at = strstr(page->text, label);

	return at ? strtoull(at + strlen(label), NULL, 10) : 0;
}

/* pktgen reports some refusals only in the file's Result line. */
static PRINTF_LIKE(3, 4) int command(struct path path, struct error *error, const char *format, ...)
{
	int fd = open(path.text, O_WRONLY | O_CLOEXEC), result = 0;
	char line[128];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	if (fd < 0)
		return fail_errno(error, "cannot open %s", path.text);
	if (dprintf(fd, "%s\n", line) < 0) {
		result = fail_errno(error, "pktgen refuses '%s'", line);
	} else {
		struct page page = read_page(path);

		if (!strstr(page.text, "Result: OK"))
			result = fail(error, "pktgen refuses '%s'", line);
	}
	close(fd);
	return result;
}

static int check_unused(struct error *error)
{
	int result = 0;
	glob_t files;

	if (glob(DIRECTORY "/*", 0, NULL, &files))
		return fail(error, "cannot list " DIRECTORY);
	for (char **path = files.gl_pathv; *path; path++)
		if (strcmp(*path, CONTROL) != 0 &&
		    strncmp(*path, THREAD_PREFIX, strlen(THREAD_PREFIX)) != 0)
			result = fail(error,
				      "pktgen has a job already, %s; if nobody needs it, run "
				      "`echo reset > " CONTROL "`",
				      *path);
	globfree(&files);
	return result;
}

/* An abstract socket's name belongs to the network namespace, as pktgen's jobs do. */
static int take_lock(struct generator *generator, struct error *error)
{
	static const struct sockaddr_un name = {AF_UNIX, "\0nixdp-pktgen"};

	generator->lock = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (generator->lock >= 0 && !bind(generator->lock, (const void *)&name, sizeof(name)))
		return 0;
	if (errno == EADDRINUSE)
		return fail(error, "another nixdp-pktgen is running; wait for it to end");
	return fail_errno(error, "cannot make a lock");
}

int generator_open(struct generator *generator, const struct plan *plan, struct error *error)
{
	int control = open(CONTROL, O_WRONLY | O_CLOEXEC);

	*generator = (struct generator){.plan = plan, .control = control, .lock = -1};
	if (control < 0 && errno == ENOENT && access("/proc/net", F_OK))
		return fail(error, "pktgen's files are in /proc, which is not mounted");
	if (control < 0 && errno == ENOENT)
		return fail(error, "this kernel has no pktgen; try `modprobe pktgen`, or write the "
				   "frames for another generator with --pcap");
	if (control < 0)
		return fail_errno(error, "%s " CONTROL,
				  errno == EACCES ? "only root can use pktgen:" : "cannot open");
	if (take_lock(generator, error))
		return -1;
	for (unsigned int thread = 0; thread < plan->threads; thread++)
		if (access(thread_path(thread).text, F_OK))
			return fail(error, "pktgen has no thread on CPU %u; lower --threads",
				    thread);
	return check_unused(error);
}

static int set_endpoint(struct path device, const char *side, const struct endpoint *endpoint,
			struct error *error)
{
	const uint8_t *mac = endpoint->mac.ether_addr_octet;
	char text[ADDRESS_TEXT_SIZE];

	return command(device, error, "%s6 %s", side, address_format(&endpoint->address, text)) ||
	       command(device, error, "udp_%s_min %d", side, UDP_DISCARD_PORT) ||
	       command(device, error, "udp_%s_max %d", side, UDP_DISCARD_PORT) ||
	       command(device, error, "%s_mac %02x:%02x:%02x:%02x:%02x:%02x", side, mac[0], mac[1],
		       mac[2], mac[3], mac[4], mac[5]);
}

static int configure_device(const struct generator *generator, unsigned int thread, uint32_t mark,
			    struct error *error)
{
	const struct plan *plan = generator->plan;
	struct path device = device_path(generator, thread);
	uint64_t count = plan->count / plan->threads + (thread < plan->count % plan->threads);
	uint64_t delay = plan->rate ? plan->threads * NS_PER_SECOND / plan->rate : 0;
	uint32_t size = plan_frame(plan).size;

	/* Only queue_xmit passes through tc. A checksum left to the NIC would spoil its work. */
	return command(device, error, "xmit_mode queue_xmit") ||
	       command(device, error, "count %" PRIu64, count) ||
	       command(device, error, "delay %" PRIu64, delay) ||
	       command(device, error, "clone_skb 0") ||
	       command(device, error, "pkt_size %u", MAX(size, UDP_FRAME_SIZE)) ||
	       command(device, error, "skb_priority %" PRIu32, mark) ||
	       command(device, error, "flag %sUDPCSUM", plan_needs_hooks(plan) ? "!" : "") ||
	       set_endpoint(device, "src", &plan->source, error) ||
	       set_endpoint(device, "dst", &plan->target, error);
}

int generator_configure(struct generator *generator, uint32_t mark, struct error *error)
{
	while (generator->threads < generator->plan->threads) {
		unsigned int thread = generator->threads++;

		if (command(thread_path(thread), error, "add_device %s@%u",
			    generator->plan->interface, thread) ||
		    configure_device(generator, thread, mark, error))
			return -1;
	}
	return 0;
}

/* A thread stops a moment after it is told to. Its last report has the time that it ran. */
static struct page final_report(struct path device)
{
	struct page page = read_page(device);

	for (int poll = 0; poll < POLLS && strstr(page.text, "Result: Starting"); poll++) {
		usleep(POLL_US);
		page = read_page(device);
	}
	return page;
}

int generator_run(const struct generator *generator, struct offered *offered, struct error *error)
{
	*offered = (struct offered){0};
	if (dprintf(generator->control, "start\n") < 0)
		return fail_errno(error, "cannot start pktgen");
	for (unsigned int thread = 0; thread < generator->threads; thread++) {
		struct page page = final_report(device_path(generator, thread));

		offered->frames += number_after(&page, "pkts-sofar: ");
		offered->ns = MAX(offered->ns, number_after(&page, "Result: OK: ") * NS_PER_US);
	}
	return 0;
}

void generator_close(struct generator *generator)
{
	struct error ignored;

	for (unsigned int thread = 0; thread < generator->threads; thread++) {
		struct path device = device_path(generator, thread);

		command(thread_path(thread), &ignored, "rem_device_all");
		for (int poll = 0; poll < POLLS && !access(device.text, F_OK); poll++)
			usleep(POLL_US);
	}
	if (generator->control >= 0)
		close(generator->control);
	if (generator->lock >= 0)
		close(generator->lock);
}
