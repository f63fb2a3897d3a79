# SPDX-License-Identifier: MIT
"""A bad command line is refused in the words that are at fault, and the remedy works."""

import re
import shlex

import pytest

from lib.host import NIXDP
from lib.instance import assert_nothing_left

FAILED, USAGE = 1, 2
PKTGEN = NIXDP.with_name("nixdp-pktgen")
TARGET = "--target fe80::1 --target-mac 02:00:00:00:00:01"

MISTAKES = [
    ("status --json -xy", USAGE, "unknown option -x in -xy"),
    ("query web1 --json -xj", USAGE, "unknown option -x in -xj"),
    ("attach eth0 -é", USAGE, "unknown option -é"),
    ("query web1 -jW", USAGE, "-W needs a value"),
    ("query -json fe80::1", USAGE, "-json needs two dashes; write --json"),
    ("query -type=name web1", USAGE, "-type=name needs two dashes; write --type=name"),
    ("query --s x web1", USAGE, "--s is ambiguous; write --subject or --scope or --source"),
    ("attach eth0 --mu=off", USAGE, "--mu is ambiguous; write --multicast or --multicast-delay"),
    ("attach eth0 --check=yes", USAGE, "--check=yes: this option takes no value"),
    ("attach eth0 --name --check", USAGE, "--name needs a value before --check"),
    ("attach eth0 --hide --mode tc", USAGE, "--hide needs a value before --mode"),
    ("attach --config -- eth0", USAGE, "--config needs a value before --"),
    ("query -I -j web1", USAGE, "-I needs a value before -j"),
    ("query -W -1 web1", USAGE, "--timeout takes 1 to 600000 milliseconds, not '-1'"),
    ("attach eth0 --icmp4 no", USAGE, "'no' is no interface; write --icmp4=no"),
    ("attach --all --icmp4 off", USAGE, "'off' is no interface; write --icmp4=off"),
    ("attach eth0 --icmp4 no --follow", USAGE, "'no' is no interface; write --icmp4=no"),
    ("attach eth0 --deny ::1 ::2 --check", USAGE,
     "'::2' is no interface; join the values of --deny with commas"),
    ("attach eth0 --qtypes name ipv6", USAGE,
     "'ipv6' is no interface; join the values of --qtypes with commas"),
    ("attach --all eth0", USAGE, "--all takes no interface such as 'eth0'"),
    ("attach eth0 --all ::1", USAGE, "--all takes no value such as '::1'; write --allow in full"),
    ("attach eth0 eth0:1 --check", FAILED, "'eth0:1': no link's name holds a space, '/' or ':'"),
    ("attach '' --check", FAILED, "'': expected a link's name or a pattern, of 1 to 127 bytes"),
    ("--json status", USAGE, "a command must come before --json"),
    ("scan eth0 eth1", FAILED, "eth1: no such interface; `ip link` lists them"),
    ("resolve a b", USAGE, "give one name, not both 'a' and 'b'"),
    ("query a b,c", USAGE, r"'b,c': in a name, write the byte 0x2c as \x2c"),
    (r"resolve 'a\b'", USAGE, r"'a\b': a backslash in a name must start \xNN"),
    ("query fe80::1%", USAGE, "'fe80::1%' needs a target before the %, and an interface after it"),
    ("resolve %eth0", USAGE, "'%eth0' needs a target before the %, and an interface after it"),
    ("query 192.0.2.1 -A", USAGE,
     "an IPv4 address can be asked only for its own name (RFC 1788); drop --all-interfaces"),
    ("query fe80::2 -S fe80::1%eth0", USAGE,
     "--source 'fe80::1%eth0' can't have a zone; give that with -I"),
    ("query fe80::2 -S ff02::1", USAGE,
     "--source takes a unicast address of the target's family, not 'ff02::1'"),
    ("query fe80::2 -S fe80::9", FAILED,
     "cannot send from fe80::9: --source takes a usable address of this interface"),
    ("scan lo", FAILED, "lo has no neighbours; name another interface"),
    ("status ''", FAILED, "'': no such interface; `ip link` lists them"),
    ("attach eth0@if2", FAILED,
     "eth0@if2: no such interface; `ip link` lists them, and a name ends before any '@'"),
    ("attach " + "a" * 2000, FAILED, "a" * 128 + ": no such interface; `ip link` lists them"),
]

PKTGEN_MISTAKES = [
    ("--t 5", USAGE, "--t is ambiguous; write --target or --target-mac or --type or --threads"),
    ("--help=yes", USAGE, "--help=yes: this option takes no value"),
    (f"--interface {TARGET}", USAGE, "--interface needs a value before --target"),
    ("--target fe80::1", USAGE, "--target-mac is required"),
    ("--target-mac 02:00:00:00:00:01", USAGE, "--target is required"),
]


def refusal(host, program, line):
    result = host.run(program, *shlex.split(line), check=False)
    return line, result.returncode, re.sub(r"^[a-z-]+: |( \(see '.*'\))?\n$", "", result.stderr)


@pytest.mark.parametrize("program, mistakes", [(NIXDP, MISTAKES), (PKTGEN, PKTGEN_MISTAKES)],
                         ids=["nixdp", "pktgen"])
def test_the_word_at_fault_is_named(server, program, mistakes):
    assert [refusal(server, program, line) for line, _, _ in mistakes] == mistakes
    assert_nothing_left(server)


def test_the_remedies_for_values_work(server):
    server.attach("--icmp4=no", "--deny", "::1,::2", "--name=--odd")
    status = server.status()
    assert (status["names"], status["policy"]["icmp4"], status["policy"]["deny"]) == (
        ["--odd"], False, ["::1/128", "::2/128"])


def test_a_link_may_have_a_name_that_reads_as_a_value(server):
    server.ip("link add name no up type bridge")
    server.nixdp("attach", "--icmp4", "no")
    assert server.status("no")["policy"]["icmp4"]


def test_a_sweep_is_suggested_only_where_it_would_run(client):
    client.ip("address flush dev eth0")
    assert "--ipv4" not in client.nixdp("scan", "eth0", check=False).stderr
    client.ip("address add 192.0.2.2/30 dev eth0")
    assert "or use --ipv4" in client.nixdp("scan", "eth0", check=False).stderr


def test_pktgen_takes_an_alternative_name(client, tmp_path):
    client.ip("link property add dev eth0 altname wan")
    client.run(PKTGEN, "--interface", "wan", *TARGET.split(), "--count", 1, "--pcap",
               tmp_path / "out")
    assert bytes.fromhex("020000000001 020000000002") in (tmp_path / "out").read_bytes()
