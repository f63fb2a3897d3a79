# SPDX-License-Identifier: MIT
"""A live attachment of release 0.1.0 is read, taken over and detached.

A build of that release takes part where the history has it, and a stand-in always does.
"""

import signal
import struct
import sys

import pytest

from lib import format_1
from lib.frames import NAME, query
from lib.hooks import compile_program
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance, run_time_file,
                          send_signal)
from lib.load import Stream
from lib.maps import map_ids
from lib.responder import UNLIMITED
from lib.wait import TIMEOUT, wait_until_equal

RELEASE = NIXDP.parent / "release/build/nixdp"
BUILT = ["native", "generic", "none"] if RELEASE.exists() else []


@pytest.fixture(params=["stand-in", *BUILT])
def old(request, server, tmp_path):
    """The supervisor, with the `mode` that it was given."""
    if request.param == "stand-in":
        program = compile_program(tmp_path, "xdp", format_1.PROGRAM_BODY, "nixdp",
                                  format_1.PROGRAM_PREAMBLE)
        server.run("ip", "link", "set", "eth0", "xdpgeneric", "object", program, "section", "xdp")
        process = server.spawn(sys.executable, "-P", format_1.__file__)
    else:
        process = server.spawn(RELEASE, "attach", "eth0", "--foreground", "--mode", request.param,
                               *UNLIMITED)
    assert "answering" in process.stdout.readline()
    process.mode = request.param
    return process


def ask_by_name(probe):
    assert probe.ask(probe.query(NAME, "web1")).data.endswith(b"web1\0\0")


def counts(old, count):
    return {"control.name.answered": count} | (
        {} if old.mode == "none" else {"xdp.name.passed": count})


def test_it_is_read_reloaded_and_detached(server, probe, old):
    ask_by_name(probe)
    status = server.status()
    assert (status["health"], status["supervisor_pid"]) == ("ok", old.pid)
    assert "  names: web1\n" in server.nixdp("status").stdout
    server.nixdp("reload")
    wait_until_equal(lambda: dict(server.counters()), counts(old, 1))
    server.nixdp("detach", "--all")
    assert old.wait(TIMEOUT) == 0
    assert_nothing_left(server)


@pytest.mark.parametrize("links", ["eth0", "--all"])
def test_it_is_taken_over_with_no_query_or_count_lost(server, ports, probe, old, links):
    mode = {"stand-in": "generic"}.get(old.mode, old.mode)
    with Stream(ports[1], "fe80::1", query(NAME, "web1")) as stream:
        server.nixdp("attach", links, "--mode", mode, *UNLIMITED)
    assert old.wait(TIMEOUT) == 0
    wait_until_equal(lambda: dict(server.counters()), counts(old, stream.count))
    assert_one_instance(server)
    server.nixdp("detach", "--all")
    assert_nothing_left(server)


def test_what_its_worker_could_write_misleads_nobody(lab, server, probe, old):
    other = lab.host("other")
    other.attach(interface="lo")
    other.run("ping", "-c1", "-Nname", "::1")
    ask_by_name(probe)
    with run_time_file(server, "state").open("r+b") as state:
        state.write(struct.pack("II", 7, map_ids(other, "lo")["ni_counters"]))
    assert list(server.served()) == ["eth0"]
    server.attach()
    assert server.counters() == counts(old, 1)


@pytest.mark.parametrize("command", ["attach", "detach"])
def test_a_dead_one_is_recovered(server, probe, old, command):
    send_signal(signal.SIGKILL, *server.processes())
    wait_until_equal(lambda: server.status()["health"], "dead")
    server.nixdp(command, "eth0")
    if command == "attach":
        assert_answers(probe)
        server.nixdp("detach", "eth0")
    assert_nothing_left(server)


if BUILT:
    def test_its_delayed_replies_and_idle_counters_are_kept(server, probe):
        for mode in "generic", "none":
            server.run(RELEASE, "attach", "eth0", "--mode", mode, "--multicast-delay", 2000)
            probe.ask(probe.query(NAME))
        queries = [probe.query(NAME, dst="ff02::1") for _ in range(20)]
        probe.send(*queries)
        wait_until_equal(server.queries_seen_by_stack, 1 + len(queries))
        server.attach()
        assert {reply.nonce for reply in probe.collect(len(queries))} == {
            each.nonce for each in queries}
        assert server.counters()["xdp.name.answered"] == 1
