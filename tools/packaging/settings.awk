# SPDX-License-Identifier: MIT
#
# Usage: awk -f settings.awk user/config/settings.def TEMPLATE
#
# Prints the template with these lines replaced. The top of settings.def gives its format.
#
#   @FLAGS@                the settings as options, for nixdp(8)
#   @KEYS@                 the settings in full, for nixdp.conf(5)
#   @EXAMPLES@             the general part of the example file
#   @EXAMPLES [SECTION]@   the settings whose example is for that section

BEGIN {
	EXAMPLE_WIDTH = 96
	LIST_TEXT["LIST_REPLACES"] = "This is a list. A section or the command line replaces" \
		" the list that it wins over."
	LIST_TEXT["LIST_ADDS_UP"] = "This is a list. Items from the general settings, from sections" \
		" and from the command line all stay in force."
}

function fail(message) {
	print FILENAME ":" FNR ": " message | "cat >&2"
	exit 1
}

function read_comment_line(line) {
	if (line == "") {
		in_details = 1
	} else if (sub(/^Example: /, "", line)) {
		if (match(line, /^\[[^ ]*\] /)) {
			section[count + 1] = " " substr(line, 1, RLENGTH - 1)
			line = substr(line, RLENGTH + 1)
		}
		example[count + 1] = line
	} else if (in_details) {
		details[count + 1] = details[count + 1] line "\n"
	} else {
		summary[count + 1] = summary[count + 1] line "\n"
	}
}

function read_row(    part) {
	if (split($0, part, "\"") < 7)
		fail("the key, the argument and the default must be on the first line of SETTING()")
	key[++count] = part[2]
	argument[count] = part[4]
	default_value[count] = part[6]
	if (example[count] == "")
		example[count] = default_value[count]
	if (summary[count] == "" || example[count] == "")
		fail("a setting needs a comment above it, and a default or an example")
}

# A path is italic, and all else is bold.
function literal(text) {
	gsub(/-/, "\\-", text)
	return (text ~ /^\// ? "\\fI" : "\\fB") text "\\fR"
}

# Prints text as roff, with each sentence on a new line.
function print_roff(text,    piece, pieces, line, lines, i, out) {
	pieces = split(text, piece, "`")
	for (i = 1; i <= pieces; i++)
		out = out (i % 2 ? piece[i] : literal(piece[i]))
	gsub(/\. /, ".\n", out)
	lines = split(out, line, "\n")
	for (i = 1; i <= lines; i++)
		if (line[i] != "")
			print (line[i] ~ /^[.']/ ? "\\&" : "") line[i]
}

function roff_argument(n,    text) {
	text = argument[n]
	if (text !~ /\|/)
		return "\\fI" text "\\fR"
	text = literal(text)
	gsub(/\|/, "\\fR|\\fB", text)
	return text
}

function print_flag(n) {
	print ".TP"
	print literal("--" key[n]) (optional[n] ? "[=" roff_argument(n) "]" : " " roff_argument(n))
	print_roff(summary[n] (list[n] ? "Repeatable." : ""))
}

function print_key(n) {
	print ".TP"
	print literal(key[n]) " = " roff_argument(n)
	print_roff(summary[n] details[n])
	print_roff(has_no_flag[n] ? "This is a list." : LIST_TEXT[list[n]])
	if (default_value[n] != "")
		print_roff("The default is `" default_value[n] "`.")
}

function print_example(n,    text, word, words, i, line) {
	text = summary[n]
	gsub(/`/, "", text)
	words = split(text, word)
	line = "#"
	print ""
	for (i = 1; i <= words; i++) {
		if (length(line " " word[i]) > EXAMPLE_WIDTH) {
			print line
			line = "#"
		}
		line = line " " word[i]
	}
	print line
	print "#" key[n] " = " example[n]
}

FNR == NR {
	if ($0 == "/*")
		in_details = 0
	else if (/^ \*( |$)/)
		read_comment_line(substr($0, 4))
	else if (/^SETTING\(/)
		read_row()
	else if ($0 == "") # A comment that no row follows describes no setting.
		summary[count + 1] = details[count + 1] = example[count + 1] = section[count + 1] = ""
	if (!/^ \*/ && match($0, /LIST_[A-Z_]+/))
		list[count] = substr($0, RSTART, RLENGTH)
	if (/\.chooses_links = /)
		has_no_flag[count] = 1
	if (/\.implied = /)
		optional[count] = 1
	next
}

/^@(FLAGS|KEYS|EXAMPLES.*)@$/ {
	for (n = 1; n <= count; n++) {
		if ($0 == "@FLAGS@" && !has_no_flag[n])
			print_flag(n)
		else if ($0 == "@KEYS@")
			print_key(n)
		else if ($0 == "@EXAMPLES" section[n] "@")
			print_example(n)
	}
	next
}

{ print }
