# SPDX-License-Identifier: MIT
"""`nixdp status`, and the help and usage of every command."""

import json
import os
import pty
import re

import pytest

from lib.frames import name_groups
from lib.host import ROOT

COMMANDS = ["attach", "detach", "reload", "status", "stats", "monitor", "query", "scan", "resolve"]


def fields(text):
    return dict(line.strip().split(": ", 1) for line in text.splitlines())


def test_it_reads_like_wg_show(server, dual_stack):
    server.attach("--mode", "native", "--name", "a.example.com", "--allow", "2001:db8::/32",
                  "--deny", "fe80::bad", "--rate-limit", "0", "--qtypes", "noop,name")
    text = server.nixdp("status").stdout
    shown = fields(text)
    assert text.startswith("interface: eth0\n  health: ok\n") and "\033" not in text
    assert shown["mode"].startswith("native (")
    assert shown["fast path"].startswith("active, program ")
    assert shown["names"] == "a.example.com"
    assert set(shown["groups"].split(", ")) == set(name_groups("a"))
    assert set(shown["addresses"].split(", ")) == {"fe80::1", "2001:db8::1", "192.0.2.1"}
    assert (shown["allow"], shown["deny"]) == ("2001:db8::/32, fe80::/10", "fe80::bad/128")
    assert shown["qtypes"] == "noop, name"
    assert shown["rate limit"] == "none in all, 1000/s for one source"


def test_a_long_list_is_cut_for_people_only(ports, server):
    ports[0].add_address(*(f"2001:db8::{n}/64" for n in range(1, 30)))
    server.attach()
    assert fields(server.nixdp("status").stdout)["addresses"].endswith(", and 14 more")
    assert len(server.status()["addresses"]) == 30


def test_only_a_terminal_gets_bold_keys(server):
    server.attach()
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as terminal, open(theirs, "wb") as output:
        server.nixdp("status", capture_output=False, stdout=output,
                     env={**os.environ, "NO_COLOR": ""})
        assert terminal.read(4096).startswith(b"\033[1minterface\033[0m: eth0")


def test_every_json_field_is_documented(server):
    server.path("/etc/proxied").write_text("192.0.2.9 printer\n")
    server.attach("--proxy", "/etc/proxied")
    page = (ROOT / "docs/monitoring.md").read_text()
    keys = set(re.findall(r'"(\w+)":', json.dumps(server.status())))
    assert len(keys) > 40
    assert keys - set(re.findall(r"`(\w+)`", page)) == set()


def test_nothing_attached(server):
    for command in "status", "stats":
        assert server.nixdp(command).stdout == "no interface is attached\n"
    assert json.loads(server.nixdp("status", "--json").stdout) == []
    for command in ("status", "stats", "monitor", "reload", "detach"):
        result = server.nixdp(command, "eth0", check=False)
        assert (result.returncode, result.stdout) == (1, "")
        assert result.stderr == "nixdp: eth0: not attached\n"


def test_all_interfaces_are_shown_in_order(server):
    server.nixdp("attach", "eth0", "lo")
    assert [each["interface"] for each in json.loads(server.nixdp("status", "--json").stdout)] == [
        "lo", "eth0"]
    assert "\n\ninterface: eth0\n" in server.nixdp("status", "--verbose").stdout


def test_an_odd_interface_name_stays_text(server):
    name = b'a\x1b[0m\xff"\\'
    server.run("ip", "link", "add", os.fsdecode(name), "type", "veth")
    shown = 'a\\x1b[0m\\xff"\\'
    assert server.attach(interface=os.fsdecode(name)).stdout.startswith(shown + ": ")
    assert list(server.served()) == [shown]
    assert json.loads(server.nixdp("stats", "--json").stdout)[0]["interface"] == shown
    assert server.nixdp("status", check=False).stdout.startswith(f"interface: {shown}\n")
    assert server.nixdp("stats").stdout.startswith(shown + " (not answering")
    assert r'nixdp_up{interface="a\\x1b[0m\\xff\"\\"} 1' in server.nixdp("stats",
                                                                         "--prometheus").stdout


def test_bare_nixdp_prints_a_short_usage(server):
    result = server.nixdp(check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) < 20
    assert all(f"\n  {command} " in result.stderr for command in COMMANDS)


def test_help_and_version(server):
    assert re.fullmatch(r"nixdp \d+\.\d+\.\d+\n", server.nixdp("--version").stdout)
    text = server.nixdp("--help").stdout
    assert all(f"\n  {command} " in text for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_wrong_usage(server, command):
    assert re.match(rf"Examples:\n(  .*nixdp {command} .*\n){{2,3}}\nUsage: nixdp {command} ",
                    server.nixdp(command, "--help").stdout)
    result = server.nixdp(command, "--bogus", check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert "--bogus" in result.stderr and f"nixdp {command} --help" in result.stderr


def test_the_options_for_old_drafts_come_last(server):
    flags = re.findall(r"^  --([\w-]+)", server.nixdp("attach", "--help").stdout, re.M)
    assert flags[-2:] == ["dialect", "icmp4"]


def test_addresses_that_differ_in_few_bits_all_fit_the_maps(ports, server):
    ports[0].host.ip(*(f"address add 2001:db8:1:{subnet:x}::{host}/128 dev eth0 nodad"
                       for subnet in range(100) for host in range(1, 11)))
    server.attach()
    assert server.status()["maps"]["uncached"] == 0
