# SPDX-License-Identifier: MIT
"""A worker parses strangers' packets. Root and its commands believe nothing that one can write."""

import contextlib
import json
import socket
import struct
import threading

import pytest

from lib.frames import NOOP
from lib.instance import assert_answers, assert_nothing_left, pids, run_time_file
from lib.maps import map_ids
from lib.probe import Probe

WELCOME = b'{"watching":true}\n'
EVENT = {"time": 1.5, "path": "xdp", "source": "::1", "destination": "::1", "type": "noop",
         "qtype": 0, "flags": 0, "subject": None, "outcome": "answered", "reason": "why"}


def overwrite_state(host, data):
    with run_time_file(host, "state").open("r+b") as state:
        state.write(data)


@pytest.mark.parametrize("byte", [0, 1, 0xff])
def test_no_byte_before_the_counters_hides_an_attachment(server, probe, byte):
    server.attach()
    overwrite_state(server, bytes([byte]) * 48)
    assert list(server.served()) == ["eth0"]
    server.path("/etc/nixdp.conf").write_text("name = reloaded\n")
    server.nixdp("reload")
    assert_answers(probe, "reloaded")
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_a_map_id_in_the_state_file_leads_nowhere(lab, server, probe):
    theirs, asking = lab.connect(lab.host("other"), lab.host("asker"))
    for host in theirs.host, server:
        host.attach()
    other = Probe(asking, theirs)
    other.ask(other.query(NOOP))
    foreign = map_ids(theirs.host)["ni_counters"]
    boot = server.path("/proc/sys/kernel/random/boot_id").read_bytes()[:36]
    overwrite_state(server, struct.pack("II", 1, foreign) + boot)
    assert server.counters() == {}
    server.attach("--icmp4")
    assert server.counters() == {} and map_ids(server)["ni_counters"] != foreign


@contextlib.contextmanager
def worker_saying(host, chunks, pause=0):
    """Takes the worker's place at its socket, and answers each request with the chunks."""
    def serve():
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as client, contextlib.suppress(OSError):
                    client.recv(1)
                    for chunk in chunks():
                        client.sendall(chunk)
                        if done.wait(pause):
                            break

    path, done = run_time_file(host, "info"), threading.Event()
    path.unlink()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield
        finally:
            done.set()
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()


def line(value):
    return json.dumps(value).encode() + b"\n"


def without_end(chunk):
    while True:
        yield chunk


def assert_not_believed(server):
    status = server.status()
    assert (status["interface"], status["health"]) == ("eth0", "unresponsive")
    result = server.nixdp("status", check=False)
    assert (result.returncode, result.stderr) == (1, "") and "attach again" in result.stdout


def test_a_status_of_the_wrong_shape_is_refused(server):
    server.attach()
    good = server.status()
    changes = [{"warnings": [1]}, {"warnings": "text"}, {"policy": None}, {"uptime_seconds": -1},
               {"addresses": ["fe80::1"]}, {"names": [None]}, {"mode": "x" * 20000}, {"host": {}},
               {"health": "dead"}]
    for answer in *(line(good | change) for change in changes), b"[]\n", b"\xff\n", b"\n":
        with worker_saying(server, lambda: [answer]):
            assert_not_believed(server)
    with worker_saying(server, lambda: [b"[]\n"]):
        assert server.stats()["up"] is False


@pytest.mark.parametrize("chunk, pause", [(b"[" * 65536, 0), (b" ", 0.1)], ids=["vast", "slow"])
def test_a_status_without_an_end_is_cut_off(server, chunk, pause):
    server.attach()
    with worker_saying(server, lambda: without_end(chunk), pause):
        assert server.status()["health"] == "unresponsive"


def test_a_status_is_escaped_and_cannot_name_another_link_or_process(server):
    server.attach()
    processes = pids(server)
    lie = server.status() | {"interface": "lo", "supervisor_pid": 1, "worker_pid": 1, "\033": 1,
                             "warnings": ["\033[2J\n\u009b"], "names": ["\033]0;x\a"]}
    with worker_saying(server, lambda: [line(lie)]):
        text, status = server.nixdp("status").stdout, server.status()
        assert pids(server) == processes
    assert all(each.isprintable() for each in text.splitlines()) and "\033" not in status
    assert (status["interface"], status["warnings"]) == ("eth0", [r"\x1b[2J\x0a\xc2\x9b"])


@pytest.mark.parametrize("options", [[], ["--json"]])
@pytest.mark.parametrize("bad", [line(EVENT | {"time": 1e300}), line({"lost": "all"}),
                                 b"x" * 20000], ids=["time", "lost", "long"])
def test_a_monitor_escapes_events_and_stops_at_a_bad_one(server, options, bad):
    server.attach()
    with worker_saying(server, lambda: [WELCOME, line(EVENT | {"subject": "\033c"}), bad]):
        result = server.nixdp("monitor", "eth0", *options, check=False)
    assert result.returncode == 1 and "makes no sense" in result.stderr
    assert result.stdout.count("\n") == 1 and "x1bc" in result.stdout
