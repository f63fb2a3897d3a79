# SPDX-License-Identifier: MIT
"""An XDP program stays unless a change needs another, since some NICs restart at every swap."""

import re
import signal
from pathlib import Path

import pytest

from lib.frames import NAME, NOOP, REFUSED, dns_name, ttl
from lib.instance import (assert_answers, pids, program_id, read_each, send_signal,
                          wait_for_periodic_checks)
from lib.maps import map_ids
from lib.sets import CONFIG, add_links
from lib.wait import TIMEOUT, wait_for

LONG_NAMES = [f"{letter * 63}.{letter * 63}.example" for letter in "abcdefghi"]
RULES = "".join(f"deny = 2001:db8:{number:x}::/48\n" for number in range(1, 127))


@pytest.mark.parametrize("command", [["reload"], ["attach", "eth0"]], ids=lambda words: words[0])
def test_new_settings_keep_the_program(server, probe, command):
    def apply(text):
        server.path(CONFIG).write_text(f"mode = native\n{text}")
        server.nixdp(*command)
        wait_for(lambda: server.status()["fast_path"] == "active")
        assert (program_id(server), server.status()["warnings"]) == (program, [])

    server.attach("--mode", "none")
    server.path(CONFIG).write_text("mode = native\n")
    server.attach()
    program = program_id(server)
    apply(f"name = {','.join(LONG_NAMES)}\ndialect = draft-09\nuser = daemon\nhide = lo\n")
    with server.counting({"control.name.answered": 1, "xdp.name.passed": 1}):
        probe.ask(probe.query(NAME, LONG_NAMES[0]))
    apply(RULES + "deny = fe80::/64\nallow = ::/0\n")
    with server.counting({"xdp.name.refused": 1, "xdp.name.answered": 1}):
        assert probe.ask(probe.query(NAME)).code == REFUSED
        assert probe.ask(probe.query(NAME, src="2001:db8::2")).data == ttl() + dns_name("web1")


def test_new_limits_hold_at_once_in_the_same_program(server, probe, hook):
    def limit(rate, *command):
        server.path(CONFIG).write_text(f"rate-limit = {rate}\nsource-rate-limit = 0\n")
        server.nixdp(*command or ["reload"])

    def answered_of(count):
        before = server.counters()
        probe.send(*[bytes(probe.query(NOOP))] * count)
        wait_for(lambda: (server.counters() - before).total() == count)
        return (server.counters() - before)["xdp.noop.answered"]

    limit(0, "attach", "eth0", "--mode", hook)
    program = program_id(server)
    assert answered_of(1) == 1
    limit(1)
    assert 100 <= answered_of(300) < 100 + TIMEOUT
    limit(10000)
    assert answered_of(100) == 100
    assert program_id(server) == program


def test_an_attach_after_a_kill_keeps_the_program(server, probe):
    server.attach("--mode", "native")
    program = program_id(server)
    send_signal(signal.SIGKILL, *pids(server).values())
    server.attach("--mode", "native", "--name", "again")
    assert_answers(probe, "again")
    assert (program_id(server), server.counters()["xdp.name.answered"]) == (program, 1)


def test_unrelated_links_keep_the_program(server, probe):
    server.attach("--mode", "native")
    program = program_id(server)
    server.ip(*(f"link add v{n} up type veth\naddress add 10.0.{n}.1/24 dev v{n}"
                for n in range(40)))
    wait_for_periodic_checks(server)
    assert (program_id(server), server.status()["warnings"]) == (program, [])
    with server.counting({"xdp.name.answered": 1}):
        probe.ask(probe.query(NAME, "10.0.39.1"))


def test_the_kernel_is_waited_for_once_for_all_links_and_only_before_reuse(server, tmp_path):
    def waits():
        server.status()
        ring = f"map_fd={ring_holder},"
        return len(re.findall("BPF_MAP_UPDATE_ELEM, {" + ring, trace.read_text()))

    add_links(server, "eth1", "eth2", "eth3")
    server.nixdp("attach", "eth*")
    worker = pids(server)["worker"]
    ring_line = f"map_id:\t{map_ids(server)['ni_ring']}\n"
    descriptors = read_each(Path(f"/proc/{worker}/fdinfo").iterdir(), Path.read_text)
    ring_holder = next(path.name for path, text in descriptors.items() if ring_line in text)
    trace = tmp_path / "trace"
    tracer = server.spawn("strace", "-etrace=bpf", "-o", trace, "-p", worker)
    assert "attached" in tracer.stderr.readline()
    server.nixdp("reload")
    assert waits() == 0
    server.ip("link set eth1 mtu 1400")
    assert waits() == 1
    server.ip("link set eth1 alias unchanged")
    assert waits() == 1
