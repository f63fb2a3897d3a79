// SPDX-License-Identifier: MIT
#include "unit/memory_file.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/memory.h"

const char *memory_file(const void *bytes, size_t size)
{
	static struct {
		int fd;
		char path[sizeof(MEMORY_FILE_DIRECTORY "/2147483647")];
	} files[2];
	static size_t made;
	size_t slot = made % ARRAY_SIZE(files);
	int fd;

	if (made++ >= ARRAY_SIZE(files))
		close(files[slot].fd);
	fd = files[slot].fd = memfd_create("test", MFD_CLOEXEC);
	if (fd < 0 || write(fd, bytes, size) != (ssize_t)size)
		err(EXIT_FAILURE, "cannot make a file in memory");
	snprintf(files[slot].path, sizeof(files[slot].path), MEMORY_FILE_DIRECTORY "/%d", fd);
	return files[slot].path;
}

const char *memory_text_file(const char *text)
{
	return memory_file(text, strlen(text));
}

const char *memory_file_numbered(const char *pattern, unsigned int count, const char *last)
{
	const char *path;
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	for (unsigned int number = 0; number < count; number++) {
		for (const char *at = pattern; *at; at++) {
			if (*at == '@')
				fprintf(out, "%x", number);
			else
				fputc(*at, out);
		}
	}
	fputs(last, out);
	fclose(out);
	path = memory_file(text, size);
	free(text);
	return path;
}
