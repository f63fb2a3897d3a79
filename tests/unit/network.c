// SPDX-License-Identifier: MIT
#include "unit/network.h"

#include <limits.h>
#include <net/if.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

static FILE *start_ip(void)
{
	/* NOLINTNEXTLINE(cert-env33-c): the command is a constant. */
	FILE *ip = popen("ip -batch -", "we");

	assert_non_null(ip);
	return ip;
}

void network_ip(const char *format, ...)
{
	FILE *ip = start_ip();
	va_list arguments;

	va_start(arguments, format);
	vfprintf(ip, format, arguments);
	va_end(arguments);
	fputc('\n', ip);
	assert_int_equal(pclose(ip), 0);
}

#pragma GCC diagnostic ignored "-Wformat-nonliteral"
void network_ip_many(const char *format, int count)
{
	FILE *ip = start_ip();

	for (int i = 0; i < count; i++) {
		fprintf(ip, format, i / 256, i % 256);
		fputc('\n', ip);
	}
	assert_int_equal(pclose(ip), 0);
}

void network_set(const char *key, int value)
{
	char path[PATH_MAX];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/sys/net/%s", key);
	file = fopen(path, "we");
	assert_non_null(file);
	fprintf(file, "%d\n", value);
	assert_int_equal(fclose(file), 0);
}

int network_index(const char *name)
{
	int index = (int)if_nametoindex(name);

	assert_int_not_equal(index, 0);
	return index;
}

int network_enter(void **state)
{
	(void)state;
	if (unshare(CLONE_NEWNET) < 0) {
		perror("can't make a network namespace");
		return -1;
	}
	network_set("ipv6/conf/default/addr_gen_mode", 1);
	network_set("ipv6/conf/default/accept_dad", 0);
	network_ip("link set lo up\n"
		   "link add eth0 address 02:00:00:00:00:01 type veth peer name peer0\n"
		   "link set peer0 up\n"
		   "link set eth0 up");
	return 0;
}
