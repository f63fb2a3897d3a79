# shellcheck shell=bash
# SPDX-License-Identifier: MIT
#
# Bash completion for nixdp(8). Commands and options come from the program's own help.

_nixdp_offer() {
	mapfile -t COMPREPLY < <(compgen "$@" -- "$cur")
}

# Prints "--option:-o:ARGUMENT" for each option of a command. An optional ARGUMENT starts with "[=".
_nixdp_options() {
	"$1" "$2" --help 2>/dev/null |
		sed -En 's/^ +((-[[:alnum:]]), )?(--[a-z0-9-]+)(( |(\[=))([^] ]+))?.*/\3:\2:\6\7/p'
}

_nixdp_interfaces() {
	_nixdp_offer -W "$(command ls /sys/class/net 2>/dev/null | grep -Ex '[[:alnum:]_.+@-]+')"
}

_nixdp() {
	local cur prev words cword split argument
	_init_completion -s -n : || return
	local program=${1/#\~/$HOME} command=${words[1]}

	if ((cword == 1)) || [[ $command == help ]]; then
		_nixdp_offer -W "$("$program" --help 2>/dev/null | sed -En 's/^  ([a-z]+) .*/\1/p')
			--help --version"
		return
	fi

	argument=$(_nixdp_options "$program" "$command" |
		awk -F: -v option="$prev" '$1 == option || $2 == option { print $3 }')
	case $prev in
	--qtypes | --type | -t) argument='noop|qtypes|name|ipv6|ipv4' ;;
	--scope) argument='global|site|link|compat' ;;
	esac
	# An optional value counts only after an equals sign.
	[[ $argument == '[='* && $split == false ]] && argument=
	argument=${argument#'[='}

	case $argument in
	*'|'*) _nixdp_offer -W "${argument//|/ }" ;;
	FILE) _filedir ;;
	USER) _nixdp_offer -u ;;
	IFACE | PATTERN) _nixdp_interfaces ;;
	'')
		if [[ $cur == -* ]]; then
			_nixdp_offer -W "$(_nixdp_options "$program" "$command" | cut -d: -f1)"
		elif [[ $command != query && $command != resolve ]]; then
			_nixdp_interfaces
		fi
		;;
	esac
} && complete -F _nixdp nixdp
