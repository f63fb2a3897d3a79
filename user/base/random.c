// SPDX-License-Identifier: MIT
#include "base/random.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "base/log.h"

uint64_t random_bits(void)
{
	uint64_t bits;

	/* So few bytes come whole. Only the wait for the first entropy can be interrupted. */
	while (getrandom(&bits, sizeof(bits), 0) < 0)
		if (errno != EINTR) {
			log_error("cannot get random numbers from the kernel: %s", strerror(errno));
			exit(EXIT_FAILURE);
		}
	return bits;
}
