# SPDX-License-Identifier: MIT
"""The help, the man pages, the completion, the example and the manual tell the same story."""

import os
import re
import subprocess

import pytest

from lib.host import NIXDP, ROOT
from lib.packaging import make_with_built_program, run

FLAG = r"--([a-z][a-z0-9-]*)"
COMPLETE = """
    source /usr/share/bash-completion/bash_completion
    source "$1"
    COMP_LINE=$2 COMP_POINT=${#2}
    # Readline makes a word of the equals sign.
    read -ra COMP_WORDS <<<"${2//=/ = }"
    [[ $2 == *' ' ]] && COMP_WORDS+=('')
    COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
    _nixdp "${COMP_WORDS[0]}" 2>/dev/null
    printf '%s\\n' "${COMPREPLY[@]}"
"""


@pytest.fixture(scope="module")
def share(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("prefix")
    make_with_built_program("install", f"PREFIX={prefix}")
    return prefix / "share"


@pytest.fixture
def complete(share):
    script = share / "bash-completion/completions/nixdp"
    return lambda line: set(run("bash", "-c", COMPLETE, "-", script, f"{NIXDP} {line}").split())


def commands():
    names = re.findall(r"^  ([a-z]+) ", run(NIXDP, "--help"), re.MULTILINE)
    assert "attach" in names
    return set(names) - {"help"}


def flags_of(command):
    help_text = run(NIXDP, command, "--help")
    return set(re.findall(rf"^ +(?:-\w, )?{FLAG}", help_text, re.MULTILINE)) - {"help"}


def keys():
    """{key: (argument, default or None)}. The help has all but those that choose links."""
    part = run(NIXDP, "attach", "--help").partition("also keys")[2]
    found = re.findall(rf"^  {FLAG}(?: |\[=)([^]\n]+).*\n.*?(?:default: ([^;)]+).*)?$", part,
                       re.MULTILINE)
    assert len(found) > 10
    return {"interfaces": ("PATTERN", "all"), "exclude": ("PATTERN", "none"),
            **{key: (argument, default or None) for key, argument, default in found}}


def render(page):
    return run("man", "--warnings=w", "--local-file", page,
               env={**os.environ, "MANWIDTH": "200", "LC_ALL": "C"})


@pytest.mark.parametrize("page", ["man8/nixdp.8", "man5/nixdp.conf.5"])
def test_man_pages_render_cleanly(share, page):
    text = render(share / "man" / page)
    assert run(NIXDP, "--version").strip() in text
    assert not re.search(r"troff:|@[A-Z]+@", text)


def test_the_man_page_has_each_command_with_exactly_its_options(share):
    parts = re.split(r"^(?:   nixdp (\w+).*|[A-Z ]+)$", render(share / "man/man8/nixdp.8"),
                     flags=re.MULTILINE)
    documented = {command: set(re.findall(rf"^ {{7}}(?:-\w, )?{FLAG}", text, re.MULTILINE))
                  for command, text in zip(parts[1::2], parts[2::2]) if command}
    assert documented == {command: flags_of(command) for command in commands()}


def test_the_file_man_page_has_each_key_with_its_choices(share):
    section = render(share / "man/man5/nixdp.conf.5").partition("\nKEYS")[2].partition("\nPROXY")[0]
    assert dict(re.findall(r"^ {7}(\S+) = (\S+)", section, re.MULTILINE)) == {
        key: argument for key, (argument, _) in keys().items()}


def test_the_manual_has_each_key():
    text = (ROOT / "docs/configuration.md").read_text()
    assert re.findall(r"^\| `([a-z0-9-]+)` \|", text, re.MULTILINE) == list(keys())


def test_the_example_has_each_key_and_true_defaults(share, tmp_path):
    example = (share / "doc/nixdp/examples/nixdp.conf").read_text()
    assert all(line.startswith("#") for line in example.splitlines() if line)
    enabled = re.sub(r"^#(?=[a-z[])", "", example, flags=re.MULTILINE)
    assert set(re.findall(r"^(\S+) = ", enabled, re.MULTILINE)) == set(keys())
    for key, value in re.findall(r"^(\S+) = (.*)", enabled.partition("\n[")[0], re.MULTILINE):
        assert value.replace(" ", "") == keys()[key][1]

    (tmp_path / "hosts").write_text("192.0.2.1 printer\n")
    (tmp_path / "nixdp.conf").write_text(enabled.replace("/etc/hosts", "hosts"))
    run(NIXDP, "attach", "--check", "--config", tmp_path / "nixdp.conf")


def test_the_examples_hypervisor_section_hides_all_but_on_one_link(share, server):
    example = (share / "doc/nixdp/examples/nixdp.conf").read_text().partition("For a hypervisor")[2]
    server.path("/etc/nixdp.conf").write_text("".join(re.findall(r"^#([a-z[].*\n)", example, re.M)))
    server.ip("link add mgmt0 type bridge")
    assert "note" not in server.nixdp("attach", "--all").stderr
    assert {name: status["policy"]["other_links"] for name, status in server.served().items()} == {
        "eth0": "hide", "mgmt0": "show"}


def fill_template(directory, entry, marker):
    (directory / "settings.def").write_text(entry)
    return subprocess.run(["awk", "-f", ROOT / "tools/packaging/settings.awk", "settings.def", "-"],
                          cwd=directory, input=marker + "\n", capture_output=True, text=True)


@pytest.mark.parametrize("marker, expected", [
    ("@FLAGS@", [".TP", r"\fB\-\-a\-b\fR \fIN\fR", r"Takes \fB\-1\fR.", r"\&.5 is half.",
                 "Repeatable."]),
    ("@KEYS@", [".TP", r"\fBa\-b\fR = \fIN\fR", r"Takes \fB\-1\fR.", r"\&.5 is half.",
                r"See \fI/etc\fR.", "This is a list.",
                "A section or the command line replaces the list that it wins over.",
                r"The default is \fB7\fR."]),
    ("@EXAMPLES [e*]@", ["", "# Takes -1. .5 is half.", "#a-b = 8, 9"]),
    ("@EXAMPLES@", []),
])
def test_one_entry_gives_the_text_of_every_page(tmp_path, marker, expected):
    comment = "/*\n * Takes `-1`. .5 is half.\n *\n * See `/etc`.\n * Example: [e*] 8, 9\n */\n"
    row = 'SETTING(A_B, "a-b", "N", "7",\n\t"help", .list = LIST_REPLACES)\n'
    assert fill_template(tmp_path, comment + row, marker).stdout.splitlines() == expected


def test_a_setting_without_a_description_is_refused(tmp_path):
    result = fill_template(tmp_path, 'SETTING(A, "a", "N", "7", "help")\n', "@KEYS@")
    assert result.returncode == 1 and "settings.def:1: a setting needs a comment" in result.stderr


def test_completion_offers_commands_and_their_options(complete):
    assert complete("") == commands() | {"help", "--help", "--version"}
    for command in commands():
        assert complete(f"{command} --") - {"--help"} == {f"--{flag}" for flag in flags_of(command)}


@pytest.mark.parametrize("line, expected", [
    ("attach eth0 --mode n", {"native", "none"}),
    ("attach eth0 --dialect=d", {"draft-11", "draft-09"}),
    ("attach eth0 --icmp4=", {"yes", "no"}),
    ("attach eth0 --user nobod", {"nobody"}),
    ("attach eth0 --rate-limit ", set()),
    ("attach eth0 --config /etc/passw", {"/etc/passwd"}),
    ("attach --icmp4 lo", {"lo"}),
    ("detach lo", {"lo"}),
    ("query --type i", {"ipv6", "ipv4"}),
    ("query -I lo", {"lo"}),
    ("query lo", set()),
    ("resolve lo", set()),
    ("resolve -I lo", {"lo"}),
])
def test_completion_offers_values(complete, line, expected):
    assert complete(line) - {"/etc/passwd-"} == expected
