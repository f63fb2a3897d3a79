/* SPDX-License-Identifier: MIT */
/* DNS names as the protocol carries them. */
#pragma once

#include <arpa/nameser.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* One label is a bare host name; more make a fully qualified one. */
struct name {
	uint8_t size; /* of `wire`, with its one closing zero */
	uint8_t labels;
	uint8_t wire[NS_MAXCDNAME];
};

enum {
	NAMES_MAX = 64, /* for one node */
	NAME_TEXT_SIZE = NS_MAXDNAME,
	NAME_SUBJECT_MAX = NS_MAXCDNAME + 1,
	NAME_GROUPS = 3,
};

/* Takes letters, digits, hyphens and underscores, or UTF-8, which becomes IDNA A-labels. */
int name_parse(struct name *name, const char *text, struct error *error);

/* Reads any name as NAME_AS_WORD shows it. A byte that is not escaped stands for itself. */
int name_parse_word(struct name *name, const char *text, struct error *error);

/* The same from a person: what can't be seen is an error, and text with no \xNN becomes NFC. */
int name_parse_typed(struct name *name, const char *text, struct error *error);

/* Adds a label at the end of a name, which may be zeroed. Returns false if it can't have that. */
bool name_append(struct name *name, const void *label, size_t length);

/* Takes a valid, uncompressed name. Returns false if it is the root, which names no node. */
bool name_from_wire(struct name *name, const uint8_t *wire);

/*
 * Reads the name at `at`, whose pointers count from `origin`. It may be the root, with no labels.
 * Returns how many bytes it takes at `at`, or 0 for a loop, an overrun or a name that is too long.
 */
size_t name_unpack(struct name *name, const uint8_t *origin, const uint8_t *end, const uint8_t *at);

/* Both are one word that is safe to print, and both are an interface. */
enum name_notation {
	NAME_AS_ZONE_FILE, /* plain ASCII: \DDD, and a backslash before punctuation */
	NAME_AS_WORD,      /* UTF-8, with \xNN for all that could be mistaken */
};

/* There is no closing dot. Returns `text`. */
const char *name_format(const struct name *name, enum name_notation notation,
			char text[NAME_TEXT_SIZE]);

/* In lower case, for use as a key. */
struct name name_folded(const struct name *name);
struct name name_first_label(const struct name *name);

/* Whether it is in mDNS's domain, "local". */
bool name_is_local(const struct name *name);

/* Both ignore case. A subject of one label matches any name that starts with that label. */
bool name_equal(const struct name *a, const struct name *b);
bool name_matches(const struct name *name, const struct name *subject);

/* Reads the Data of a query. Pointers, overruns and trailing bytes are errors. */
bool name_read_subject(struct name *name, const uint8_t *data, size_t size);

/* Writes the Data of a query, and returns its size. */
size_t name_write_subject(const struct name *name, uint8_t data[NAME_SUBJECT_MAX]);

struct names_written {
	size_t used;       /* the new number of bytes */
	uint64_t left_out; /* bit N says that name N did not fit */
};

/*
 * Appends those names that fit to the `used` bytes at `base`. Common decoders can't follow a
 * pointer, so the names are compressed, with offsets from `base`, only if that makes room for one.
 */
struct names_written names_write(const struct name *names, size_t count, bool qualified_only,
				 uint8_t *base, size_t used, size_t capacity);

/* The groups of a name's first label: RFC 4620's, the older drafts', and that of iputils. */
void name_groups(const struct name *name, struct in6_addr groups[NAME_GROUPS]);
