# SPDX-License-Identifier: MIT
"""`nixdp monitor`."""

import json
import re
import signal
import time

import pytest

from lib.frames import G, IPV6, NAME, NOOP
from lib.host import NIXDP
from lib.instance import pids, send_signal
from lib.maps import link_state
from lib.probe import Probe
from lib.responder import UNLIMITED
from lib.sets import add_links
from lib.wait import TIMEOUT, wait_for, wait_until_equal


def watch(server, *options, interface="eth0"):
    monitor = server.spawn(NIXDP, "monitor", interface, *options)
    assert monitor.stderr.readline() == f"nixdp: {interface}: watching\n"
    return monitor


def next_event(monitor):
    return json.loads(monitor.stdout.readline())


def is_watched(server):
    return link_state(server)["watched"]


def test_each_query_is_shown_once_by_the_path_that_ends_it(server, probe, mode, dual_stack):
    server.attach("--mode", mode, "--icmp4")
    monitor = watch(server, "--json")
    fast = "control" if mode == "none" else "xdp"
    cases = [
        (probe.query(IPV6, "192.0.2.1", flags=G),
         dict(path=fast, source="fe80::2", destination="fe80::1", type="ipv6", qtype=3, flags=G,
              subject="192.0.2.1", outcome="answered")),
        (probe.query(NAME, src="2001:db8::2"),
         dict(path=fast, source="2001:db8::2", destination="fe80::1", type="name", qtype=2, flags=0,
              subject="fe80::1", outcome="refused")),
        (probe.query(NAME, "other.example"),
         dict(path="control", source="fe80::2", destination="fe80::1", type="name", qtype=2,
              flags=0, subject="other.example", outcome="foreign_subject")),
        (probe.domain_request("192.0.2.2", "192.0.2.1"),
         dict(path=fast, source="192.0.2.2", destination="192.0.2.1", type="domain", qtype=None,
              flags=None, subject=None, outcome="answered")),
    ]
    for query, expected in cases:
        before = time.time()
        probe.send(query)
        event = next_event(monitor)
        assert before - 0.1 <= event.pop("time") <= time.time() + 0.1
        assert event.pop("reason") and event.pop("interface") == "eth0"
        assert event == expected
    server.nixdp("detach", "eth0")
    assert monitor.communicate() == ("", "nixdp: eth0: detached\n")
    assert monitor.returncode == 0


def test_a_line_for_people_escapes_the_subject(server, probe):
    server.attach()
    monitor = watch(server)
    probe.send(probe.query(NAME, None, code=1, data=b"\x05a\x1b\xff\n \0\0"))
    assert re.fullmatch(
        r"\d\d:\d\d:\d\d\.\d{6} control fe80::2 name a\\027\\255\\010\\032: "
        r"foreign_subject \(the subject is not this node\)\n", monitor.stdout.readline())


def test_every_event_is_shown_or_reported_lost(server, probe, hook):
    server.attach("--mode", hook, *UNLIMITED)
    monitor = watch(server, "--json")
    count = 20000
    monitor.send_signal(signal.SIGSTOP)
    probe.send(*[bytes(probe.query(NOOP))] * count)
    wait_until_equal(lambda: server.counters()["xdp.noop.answered"], count)
    monitor.send_signal(signal.SIGCONT)
    shown = lost = 0
    while shown + lost < count:
        event = next_event(monitor)
        lost += event.get("lost", 0)
        shown += "lost" not in event
    assert shown and lost and shown + lost == count


def test_xdp_makes_events_only_while_someone_watches(server):
    server.attach()
    assert not is_watched(server)
    first, second = watch(server), watch(server)
    first.kill()
    first.wait()
    assert is_watched(server)
    second.kill()
    wait_for(lambda: not is_watched(server))


@pytest.mark.parametrize("command", [["reload"], ["attach", "eth0"], ["attach", "eth0", "--icmp4"]])
def test_it_follows_a_reload_or_another_attach(server, probe, command):
    server.attach()
    monitor = watch(server, "--json")
    server.nixdp(*command)
    assert "watching again" in monitor.stderr.readline()
    probe.send(probe.query(NOOP))
    assert next_event(monitor)["outcome"] == "answered"


def test_a_monitor_outlives_a_new_program(server, probe):
    server.attach()
    monitor = watch(server, "--json")
    server.path("/etc/nixdp.conf").write_text("mode = native\n")
    server.nixdp("reload")
    assert server.status()["mode"] == "native"
    probe.send(probe.query(NOOP))
    assert next_event(monitor)["path"] == "xdp"


def test_each_link_of_a_set_shows_only_its_own_queries(lab, server, client, probe):
    other = Probe(*reversed(lab.connect(server, client, ("eth1", "eth1"))))
    server.nixdp("attach", "--all")
    monitors = watch(server, "--json"), watch(server, "--json", interface="eth1")
    for each in other, probe, other:
        each.ask(each.query(NOOP))
    probe.ask(probe.query(NAME))
    server.nixdp("detach", "--all")
    assert [[json.loads(line)["type"] for line in monitor.stdout] for monitor in monitors] == [
        ["noop", "name"], ["noop", "noop"]]


def test_monitors_are_limited_and_leave_room_for_status(server):
    server.attach()
    for _ in range(16):
        watch(server)
    result = server.nixdp("monitor", "eth0", check=False)
    assert result.returncode == 1 and "too many monitors" in result.stderr
    assert server.status()["health"] == "ok"


def test_with_no_link_it_follows_all_and_names_each(lab, server, client, probe):
    server.nixdp("attach", "--all")
    monitor = server.spawn(NIXDP, "monitor")
    assert monitor.stderr.readline() == "nixdp: eth0: watching\n"
    later = Probe(*reversed(lab.connect(server, client, ("eth1", "eth1"))))
    assert monitor.stderr.readline() == "nixdp: eth1: watching\n"
    for each in later, probe:
        each.ask(each.query(NAME, "web1"))
        assert monitor.stdout.readline().split()[1:4] == [each.target.name, "control",
                                                          each.port.link_local]
    server.nixdp("detach", "eth0")
    assert monitor.stderr.readline() == "nixdp: eth0: detached\n"
    server.nixdp("attach", "--all")
    wait_for(lambda: probe.ask(probe.query(NOOP)) and is_watched(server), "it to come back")
    server.nixdp("detach", "--all")
    assert monitor.wait(TIMEOUT) == 0


def test_a_pattern_waits_for_its_links_and_shows_no_others(lab, server, client, probe):
    server.nixdp("attach", "--all")
    monitor = server.spawn(NIXDP, "monitor", "wan*", "--json")
    assert "waiting" in monitor.stderr.readline()
    wan = Probe(*reversed(lab.connect(server, client, ("wan0", "wan0"))))
    assert monitor.stderr.readline() == "nixdp: wan0: watching\n"
    for each in probe, wan:
        each.ask(each.query(NAME, "web1"))
    assert next_event(monitor)["interface"] == "wan0"


def test_one_control_plane_that_dies_does_not_end_it(server, probe):
    add_links(server, "br0", "br1")
    server.attach()
    server.nixdp("attach", "br0", "br1")
    monitor = server.spawn(NIXDP, "monitor", "--json")
    assert monitor.stderr.readline() == "nixdp: eth0, br0, br1: watching\n"
    send_signal(signal.SIGKILL, pids(server, "br0")["supervisor"])
    assert "has died" in monitor.stderr.readline()
    probe.ask(probe.query(NOOP))
    assert next_event(monitor)["interface"] == "eth0"
    server.nixdp("detach", "eth0")
    assert monitor.wait(TIMEOUT) == 1


def test_with_nothing_attached_it_says_so(server):
    result = server.nixdp("monitor", check=False)
    assert (result.returncode, result.stderr) == (1, "nixdp: no interface is attached\n")
