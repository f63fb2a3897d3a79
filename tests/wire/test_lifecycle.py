# SPDX-License-Identifier: MIT
"""Attaching again, attaching at once, and links that change under a running responder."""

import itertools
import json

import pytest

from lib.frames import NAME, NOOP, dns_name, name_groups, query, ttl
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance,
                          lasting_descriptors, pids, program_id, run_time_files, stopped,
                          wait_for_address)
from lib.load import Stream
from lib.probe import Probe, reply_to
from lib.responder import UNLIMITED
from lib.wait import TIMEOUT, wait_for, wait_until_equal


def names(*texts):
    return {ttl() + dns_name(text) for text in texts}


def test_attaching_again_loses_no_query_and_no_count(server, ports, mode):
    options = ("--mode", mode, *UNLIMITED, "--name", "web1")
    server.attach(*options)
    with (Stream(ports[1], "fe80::1", query(NAME, "fe80::1")) as fast,
          Stream(ports[1], "fe80::1", query(NAME, "web1")) as slow):
        for number in range(8):
            server.attach(*options, "--name", f"alias{number}")
            fast.keep_going()
            slow.keep_going()
    assert len(fast.answers) == len(slow.answers) == 9
    # Had the hook been empty for a moment, the control plane would have answered more.
    expected = {"control.name.answered": fast.count + slow.count} if mode == "none" else {
        "xdp.name.answered": fast.count, "xdp.name.passed": slow.count,
        "control.name.answered": slow.count}
    wait_until_equal(lambda: dict(server.counters()), expected)
    assert_one_instance(server)


def test_attaching_again_can_change_the_mode(server, ports):
    server.attach(*UNLIMITED)
    with Stream(ports[1], "fe80::1", query(NOOP)) as stream:
        for mode in "none", "generic", "none", "native", "tc", "native", "none", "tc", "none":
            server.attach("--mode", mode, *UNLIMITED)
            assert server.status()["mode"] == mode
            assert (program_id(server) is None) == (mode == "none")
    counters = server.counters()
    assert counters["xdp.noop.answered"] + counters["control.noop.answered"] == stream.count


@pytest.mark.parametrize("first, second", itertools.permutations(["native", "generic", "tc"], 2))
def test_attaching_again_can_change_the_hook(server, probe, first, second):
    server.attach("--mode", first)
    server.attach("--mode", second)
    assert server.status()["mode"] == second
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_a_delayed_reply_outlives_a_swap(server, probe):
    server.attach("--multicast-delay", 3000)
    queries = [probe.query(NOOP, dst="ff02::1") for _ in range(30)]
    probe.send(*queries)
    server.attach("--multicast-delay", 3000)
    assert sorted(reply.nonce for reply in probe.collect(len(queries))) == sorted(
        each.nonce for each in queries)


@pytest.mark.parametrize("bad", [("--rate-limit", "5x"), ("--user", "no-such-user"),
                                 ("--proxy", "/no/such/file"), ("--config", "/no/such/file")])
def test_bad_options_leave_the_old_instance_running(server, ports, bad):
    server.attach(*UNLIMITED)
    before = pids(server), program_id(server)
    with Stream(ports[1], "fe80::1", query(NAME, "fe80::1")) as stream:
        result = server.attach("--name", "other", *bad, check=False)
    assert result.returncode != 0 and bad[1] in result.stderr
    assert (pids(server), program_id(server)) == before
    assert set(stream.answers) == names("web1")


@pytest.mark.parametrize("second", ["native", "tc"])
def test_a_swap_that_fails_late_puts_the_old_program_back(server, probe, hook, second):
    server.attach("--mode", hook)
    before = pids(server), program_id(server)
    result = server.run("strace", "-f", "-o/dev/null", "-etrace=setuid",
                        "-einject=setuid:error=EPERM", NIXDP, "attach", "eth0", "--name", "other",
                        "--mode", second, check=False)
    assert result.returncode == 1 and "nobody" in result.stderr
    assert (pids(server), program_id(server)) == before
    assert server.status()["warnings"] == []
    assert_answers(probe)
    assert server.counters()["xdp.name.answered"] == 1


def loaded(server, kind):
    """The kernel's BPF programs or maps, by id. It does not reuse an id soon."""
    return {each["id"]: each for each in json.loads(server.run("bpftool", "-j", kind).stdout)}


def test_swaps_leak_no_descriptor_program_or_map(server, hook):
    def descriptors():
        return {role: lasting_descriptors(server, pid) for role, pid in processes.items()}

    server.attach("--mode", hook)
    processes = pids(server)
    before = descriptors()
    programs, maps = set(), set()
    for icmp4 in ["yes", "no"] * 5:
        programs.add(program_id(server))
        maps.update(loaded(server, "prog")[program_id(server)]["map_ids"])
        server.path("/etc/nixdp.conf").write_text(f"icmp4 = {icmp4}\n")
        server.nixdp("reload")
    assert len(programs) == 10 and pids(server) == processes
    wait_for(lambda: all(count <= before[role] for role, count in descriptors().items()),
             "no more descriptors than at first")
    wait_until_equal(lambda: programs & set(loaded(server, "prog")), set())
    wait_until_equal(lambda: maps & set(loaded(server, "map")), set())


@pytest.mark.parametrize("attached", [False, True])
def test_attaches_at_once_end_with_one_instance(server, probe, attached):
    if attached:
        server.attach()
    racers = [server.spawn(NIXDP, "attach", "eth0", "--name", f"racer{n}") for n in range(5)]
    results = [(racer.communicate(timeout=TIMEOUT)[1], racer.returncode) for racer in racers]
    assert results == [("", 0)] * len(racers)
    assert_one_instance(server)
    (reply,) = probe.replies_to(probe.query(NAME))
    assert reply.data in names(*(f"racer{n}" for n in range(5)))


def test_attaches_and_detaches_at_once_end_cleanly(server):
    for _ in range(5):
        racers = [server.spawn(NIXDP, verb, "eth0") for verb in ("attach", "detach") * 3]
        errors = [racer.communicate(timeout=TIMEOUT)[1] for racer in racers]
        assert [racer.returncode for racer in racers[::2]] == [0, 0, 0], errors
        if server.served():
            assert_one_instance(server)
            server.nixdp("detach", "eth0")
        assert_nothing_left(server)


def restore_link(port):
    """Going down cost the link its addresses and its neighbours."""
    port.host.ip(f"link set {port.name} up")
    for each in port, *port.peers:
        wait_for(lambda: each.host.link(each.name)["operstate"] == "UP", "the link to come up")
    port.add_address(f"{port.link_local}/64")
    wait_for_address(port.host, port.link_local, port.name)


def assert_answers_on_groups(probe):
    for group in name_groups("web1"):
        wait_for(lambda: group in probe.target.host.ip("maddress show dev eth0"), group)
        asked = probe.query(NAME, "web1", dst=group)
        assert probe.ask(asked) == reply_to(asked, ttl() + dns_name("web1"), src="fe80::1")


def test_survives_down_and_up(server, ports, probe, mode):
    server.attach("--mode", mode, "--multicast-delay", 0)
    server.ip("link set eth0 down")
    wait_for_address(server, "fe80::1", present=False)
    restore_link(ports[0])
    assert_answers(probe)
    assert_answers_on_groups(probe)


def test_attaches_to_a_link_that_is_down(server, ports, probe, mode):
    server.ip("link set eth0 down")
    server.attach("--mode", mode, "--multicast-delay", 0)
    restore_link(ports[0])
    assert_answers(probe)
    assert_answers_on_groups(probe)


def test_survives_a_rename(server, ports, probe, mode):
    server.attach("--mode", mode)
    server.ip("link set eth0 down", "link set eth0 name wan0", "link add eth0 type veth")
    ports[0].name = "wan0"
    restore_link(ports[0])
    assert_answers(probe)
    assert server.status("wan0")["interface"] == "wan0"
    assert server.nixdp("detach", "eth0", check=False).returncode == 1
    server.nixdp("detach", "wan0")
    assert_nothing_left(server, "wan0")


@pytest.mark.parametrize("mode", ["native", "generic", "tc"])
def test_follows_a_change_of_mac(server, ports, probe, mode):
    server.attach("--mode", mode)
    old, ports[0].mac = ports[0].mac, "02:00:00:00:00:77"
    server.ip(f"link set eth0 address {ports[0].mac}")
    ports[0].announce("fe80::1")
    ports[0].add_address("fe80::77/64")
    wait_for_address(server, "fe80::77")
    with server.counting({"xdp.noop.answered": 1}):
        assert probe.ask(probe.query(NOOP)).frame[6:12].hex(":") == ports[0].mac
    assert probe.replies_to(probe.query(NOOP, mac=old)) == []


def test_survives_a_larger_mtu(server, client, probe, mode):
    server.attach("--mode", mode)
    for host in server, client:
        host.ip("link set eth0 mtu 9000")
    assert_answers(probe)


@pytest.mark.parametrize("watching", [True, False])
def test_rejoins_its_groups_after_an_mtu_too_small_for_ipv6(server, ports, probe, watching):
    server.attach("--multicast-delay", 0)
    if watching:
        server.ip("link set eth0 mtu 1000")
        wait_for_address(server, "fe80::1", present=False)
        server.ip("link set eth0 mtu 1500")
    else:
        with stopped(pids(server)["worker"]):
            server.ip("link set eth0 mtu 1000", "link set eth0 mtu 1500")
    restore_link(ports[0])
    assert_answers_on_groups(probe)


@pytest.mark.parametrize("steps", [("attach", "shrink"), ("shrink", "attach"),
                                   ("attach", "shrink", "reload")], ids="-".join)
def test_a_proxy_joins_its_groups_once_the_mtu_allows(server, steps):
    server.path("/etc/proxy").write_text("192.0.2.10 printer\n")
    for step in steps:
        if step == "shrink":
            server.ip("link set eth0 mtu 1000")
        else:
            server.nixdp(step, "eth0", *["--proxy=/etc/proxy"] * (step == "attach"))
    server.ip("link set eth0 mtu 1500")
    for group in name_groups("printer"):
        wait_for(lambda: group in server.ip("maddress show dev eth0"), group)


def test_exits_cleanly_when_the_link_is_deleted(server, mode):
    daemon = server.spawn(NIXDP, "attach", "eth0", "--foreground", "--mode", mode)
    assert "answering" in daemon.stdout.readline()
    server.ip("link delete eth0")
    assert daemon.wait(TIMEOUT) == 0
    assert_nothing_left(server, None)


def test_exits_when_the_link_moves_to_another_namespace(lab, server, mode):
    server.attach("--mode", mode)
    other = lab.host("other")
    server.ip(f"link set eth0 netns {other.pid}")
    assert_nothing_left(server, None)
    # The program moves with the link, where nothing can reach it but a new instance.
    other.attach("--mode", mode)
    other.nixdp("detach", "eth0")
    assert_nothing_left(other)


def test_rejoins_its_groups_after_a_brief_stay_in_another_namespace(lab, server, ports, probe):
    server.attach("--multicast-delay", 0)
    other = lab.host("other")
    with stopped(pids(server)["worker"]):
        server.ip(f"link set eth0 netns {other.pid}")
        other.ip(f"link set eth0 netns {server.pid}")
    restore_link(ports[0])
    assert_answers_on_groups(probe)


def test_namespaces_with_the_same_link_do_not_collide(lab):
    networks = {name: lab.connect(lab.host(name), lab.host("client")) for name in ("one", "two")}
    one, two = (ports[0] for ports in networks.values())
    assert one.index == two.index
    for port in one, two:
        port.host.attach()
    for name, ports in networks.items():
        assert_answers(Probe(ports[1], ports[0]), name)
    both = run_time_files(two.host)
    one.host.nixdp("detach", "eth0")
    assert one.host.served() == {}
    assert len(run_time_files(two.host)) == len(both) // 2
    assert_answers(Probe(networks["two"][1], two), "two")
