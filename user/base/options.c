// SPDX-License-Identifier: MIT
#include "base/options.h"

#include <ctype.h>
#include <limits.h>
#include <string.h>

static const char *following;

static const struct option *find(const struct option *table, int value)
{
	while (table->name && table->val != value)
		table++;
	return table->name ? table : NULL;
}

static struct string letters_of(const struct option *table)
{
	struct string letters = {":"};

	for (; table->name; table++)
		if (table->val <= UCHAR_MAX)
			string_append(&letters, "", "%c%s", table->val, table->has_arg ? ":" : "");
	return letters;
}

/* Where getopt_long() reads next, or `argc`. `optind` does not say, before or after. */
static int next_option(int argc, char **argv)
{
	int i = optind;

	while (i < argc && (argv[i][0] != '-' || !argv[i][1]))
		i++;
	return i;
}

/* -json would pass for -j -s on. */
static bool lacks_a_dash(const struct option *table, const char *word)
{
	size_t length = strcspn(++word, "=");

	for (; length > 2 && table->name; table++)
		if (strlen(table->name) == length && strncmp(table->name, word, length) == 0)
			return true;
	return false;
}

static bool looks_like_option(const struct option *table, const char *word)
{
	return word[0] == '-' && (word[1] == '-' || find(table, word[1]));
}

static void explain_long(const struct option *table, const char *word, struct error *error)
{
	int length = (int)strcspn(word, "=");
	struct string meanings = {""};

	for (const struct option *row = table; length > 2 && row->name; row++)
		if (find(table, row->val) == row && strncmp(row->name, word + 2, length - 2) == 0)
			string_append(&meanings, " or ", "--%s", row->name);
	if (optopt)
		error_set(error, 0, "%s: this option takes no value", word);
	else if (meanings.text[0])
		error_set(error, 0, "%.*s is ambiguous; write %s", length, word, meanings.text);
	else
		error_set(error, 0, "unknown option %s", word);
}

static void explain_missing_value(const struct option *option, const char *word, const char *next,
				  struct error *error)
{
	if (word[1] == '-')
		error_set(error, 0, "%s needs a value", word);
	else
		error_set(error, 0, "-%c needs a value", option->val);
	if (next)
		error_append(error, " ", "before %s", next);
}

int options_next(int argc, char **argv, const struct option *table, const struct option **found,
		 struct error *error)
{
	int at = next_option(argc, argv), value;
	/* Taken first, since each libc reorders the words in its own way. */
	const char *word = at < argc ? argv[at] : "-";
	const char *second = at + 1 < argc ? argv[at + 1] : NULL;
	const char *third = at + 2 < argc ? argv[at + 2] : NULL;

	value = getopt_long(argc, argv, letters_of(table).text, table, NULL);
	if (value == -1)
		return OPTIONS_END;
	following = optarg == second ? third : second;
	*found = find(table, value == ':' ? optopt : value);
	if (value != 'h' && lacks_a_dash(table, word))
		error_set(error, 0, "%s needs two dashes; write -%s", word, word);
	else if (value == '?' && word[1] == '-')
		explain_long(table, word, error);
	else if (value == '?' && word[2] && isgraph((unsigned char)optopt))
		error_set(error, 0, "unknown option -%c in %s", optopt, word);
	else if (!*found)
		error_set(error, 0, "unknown option %s", word);
	else if (value == ':')
		explain_missing_value(*found, word, NULL, error);
	else if (second && optarg == second && looks_like_option(table, optarg))
		explain_missing_value(*found, word, optarg, error);
	else
		return 0;
	return OPTIONS_BAD;
}

const char *options_following(void)
{
	return following;
}
