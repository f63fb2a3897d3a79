# SPDX-License-Identifier: MIT
"""The tc links of a worker share one program, and none of them can tell."""

import contextlib
import itertools
import json
import operator
import os
import re
import resource
import signal
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from lib.frames import (ALL_NODES, IPV6, NAME, NOOP, REFUSED, A, G, address_list, dns_name,
                        query, ttl)
from lib.hooks import tc_programs, tcx_programs
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, lasting_descriptors, pids,
                          run_time_file, run_time_files, send_signal, stopped, wait_until_served)
from lib.lab import Port
from lib.load import Stream
from lib.maps import dump_map, map_ids
from lib.probe import Probe, reply_to
from lib.responder import UNLIMITED
from lib.sets import CONFIG, add_links
from lib.wait import TIMEOUT, wait_for, wait_until_equal

BURST = 100  # of every limit up to 5,000 a second


@pytest.fixture
def wire(ports):
    """Adds links to the client, and returns a probe for each.

    All have eth0's MACs and addresses, so only its index tells a link from the others.
    """
    indexes = itertools.count(100)

    def connect(*names):
        server, client = (port.host for port in ports)
        server.ip(*(f"link add {name} index {next(indexes)} type veth "
                    f"peer name {name} index {next(indexes)} netns {client.pid}" for name in names))
        return start(server, names, ports)

    return connect


def start(host, names, ports):
    """Makes links between `host` and the client look like eth0, and returns their probes."""
    ends = (host, *ports), (ports[1].host, *reversed(ports))
    for owner, port, peer in ends:
        owner.ip(*(f"link set {name} address {port.mac} addrgenmode none\n"
                   f"link set {name} up\n"
                   f"address replace {port.link_local}/64 dev {name} nodad\n"
                   f"neighbour replace {peer.link_local} lladdr {peer.mac} dev {name}"
                   for name in names))
    for owner, _, _ in ends:
        wait_for(lambda: owner.ip(*(f"link show {name}" for name in names)).count("state UP")
                 == len(names), "the links to come up")
    return [Probe(*(Port(owner, name, port.mac, port.link_local)
                    for owner, port, _ in reversed(ends))) for name in names]


def numbered(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def programs(host):
    return {name: status.get("program_id") for name, status in host.served().items()}


def one_program(host, *names):
    """Waits until just these links are served, all by one program, and returns its id."""
    def shared():
        found = programs(host)
        ids = set(found.values())
        return set(found) == set(names) and len(ids) == 1 and ids.pop()

    return wait_for(shared, "the links to have one program")


def objects_of(host, program):
    """The program and its maps, in bpftool's words."""
    shown = json.loads(host.run("bpftool", "-j", "prog", "show", "id", program).stdout)
    return {("prog", program), *(("map", each) for each in shown["map_ids"])}


def wait_until_freed(host, objects):
    def loaded():
        return {(kind, each["id"]) for kind in ("prog", "map")
                for each in json.loads(host.run("bpftool", "-j", kind, check=False).stdout)
                if "id" in each}

    wait_until_equal(lambda: objects & loaded(), set())


def entries(host):
    """Each link's entry in the program of eth0, by the link's index."""
    return {each["key"]: each["value"] for each in dump_map(host, "ni_entries")}


def configure(host, text, *links):
    host.path(CONFIG).write_text(text)
    host.nixdp("reload", *links)


def assert_kernel_answers(probe, name="web1"):
    request = probe.query(NAME)
    with probe.target.host.counting({"xdp.name.answered": 1}, probe.target.name):
        assert probe.ask(request) == reply_to(request, ttl() + dns_name(name))


def outcomes_of(probe, requests):
    """Sends NOOPs, and returns how the fast path ended them."""
    def counted():
        return probe.target.host.counters(probe.target.name)

    before = counted()
    probe.send(*requests)
    wait_until_equal(lambda: (counted() - before).total(), len(requests))
    return {key.removeprefix("xdp.noop."): count for key, count in (counted() - before).items()}


def forged(probe, count):
    """NOOPs from as many sources. Two words of each add up to 0xffff, so one checksum fits all."""
    frame = bytes(probe.query(NOOP, src="fe80::1:0:ffff"))
    at = frame.index(b"\xfe\x80") + 12
    return [frame[:at] + (number << 16 | 0xffff - number).to_bytes(4, "big") + frame[at + 4:]
            for number in range(count)]


@contextlib.contextmanager
def counted_stream(ports, paths=("xdp",)):
    """Queries on eth0, which `stats` must show answered by these paths, once each, all along."""
    def answered():
        counters = ports[0].host.counters()
        assert set(counters) <= {f"{path}.name.{outcome}" for path in paths
                                 for outcome in ("answered", "passed")[:len(paths)]}
        return [counters[f"{path}.name.answered"] for path in paths]

    def poll():
        last = answered()
        while not done.wait(0.005):
            now = answered()
            assert all(new >= old for new, old in zip(now, last)), f"{last} fell to {now}"
            assert sum(now) <= stream.count + 1, "a query was counted twice"
            last = now

    done = threading.Event()
    with Stream(ports[1], "fe80::1", query(NAME, "fe80::1")) as stream:
        with ThreadPoolExecutor(1) as pool:
            polling = pool.submit(poll)
            try:
                yield stream
            finally:
                done.set()
        polling.result()
    wait_until_equal(lambda: sum(answered()), stream.count)
    assert stream.answers == {ttl() + dns_name("web1"): stream.count}


# What is shared, and what is not

def test_only_the_tc_links_of_one_user_share_a_program(server, wire):
    wire("eth1", "native0", "native1", "generic0", "none0", "own0", "own1")
    server.path(CONFIG).write_text("".join(
        f"[{mode}*]\nmode = {mode}\n" for mode in ("native", "generic", "none"))
        + "[own*]\nuser = daemon\n")
    server.nixdp("attach", "--all")
    ids = programs(server)
    assert ids.pop("none0") is None
    assert (ids["eth0"], ids["own0"]) == (ids["eth1"], ids["own1"])
    assert len(set(ids.values())) == 5
    for name in "eth0", "eth1", "own0", "own1":
        assert tc_programs(server, name) == [ids[name]]

    others = set().union(*(objects_of(server, ids[name]) for name in ("own0", "native0")))
    configure(server, "")
    assert one_program(server, *ids, "none0") == ids["eth0"]
    wait_until_freed(server, others)


def test_each_link_keeps_its_settings_counters_and_monitor(server, probe, wire):
    named, strict, discreet = wire("named", "strict", "discreet")
    server.ip("address add 2001:db8::1/64 dev eth0 nodad",
              *(f"address add 192.0.2.1/24 dev {name}" for name in ("eth0", "named")))
    server.path(CONFIG).write_text("[named]\nname = other.example\nicmp4 = yes\n"
                                   "[strict]\ndeny = fe80::2\n[discreet]\nhide = eth0\n")
    server.nixdp("attach", "--all")
    one_program(server, "eth0", "named", "strict", "discreet")
    monitors = {name: server.spawn(NIXDP, "monitor", name, "--json") for name in ("eth0", "strict")}
    for monitor in monitors.values():
        assert "watching" in monitor.stderr.readline()

    # On one CPU and in turn, so that whatever a run remembers of its link is another's.
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cpus)})
    try:
        for _ in range(3):
            assert probe.ask(probe.query(NAME)).data == ttl() + dns_name("web1")
            assert named.ask(named.query(NAME)).data == ttl() + dns_name("other.example")
            assert strict.ask(strict.query(NOOP)).code == REFUSED
            for each, told in (named, ["2001:db8::1"]), (discreet, []):
                assert each.ask(each.query(IPV6, flags=G | A)).data == address_list(*told)
    finally:
        os.sched_setaffinity(0, cpus)
    assert discreet.replies_to(discreet.query(NAME, "2001:db8::1")) == []
    assert named.ask(named.domain_request("192.0.2.2", "192.0.2.1")).data == (
        ttl() + dns_name("other.example"))
    probe.send(probe.domain_request("192.0.2.2", "192.0.2.1"))
    wait_until_equal(server.domain_requests_seen, 1)

    assert server.counters("eth0") == {"xdp.name.answered": 3}
    assert server.counters("strict") == {"xdp.noop.refused": 3}
    assert server.counters("named") == {"xdp.name.answered": 3, "xdp.ipv6.answered": 3,
                                        "xdp.domain.answered": 1}
    assert server.counters("discreet")["xdp.ipv6.answered"] == 3
    for name, kind in ("eth0", "name"), ("strict", "noop"):
        events = [json.loads(monitors[name].stdout.readline()) for _ in range(3)]
        assert [(event["path"], event["type"]) for event in events] == [("xdp", kind)] * 3


def test_a_flood_of_forged_sources_neither_limits_nor_frees_those_of_another_link(
        server, probe, wire):
    (other,) = wire("eth1")
    server.nixdp("attach", "--all", "--rate-limit", 0, "--source-rate-limit", 1)
    greedy = [bytes(other.query(NOOP))] * 2 * BURST
    assert BURST <= outcomes_of(other, greedy)["answered"] < BURST + TIMEOUT

    # This leaves a debt of many seconds in every bucket that eth0 can get.
    probe.socket.close()
    flooder = probe.port.host.socket(probe.socket.family, probe.socket.type)
    flooder.bind(("eth0", 0))
    for frame in forged(other, 10000) * 10:
        flooder.send(frame)
    assert outcomes_of(other, greedy).get("answered", 0) < TIMEOUT
    modest = forged(other, 12) * (BURST // 10)
    assert outcomes_of(other, modest) == {"answered": len(modest)}


def test_each_of_many_links_answers_for_all_the_others_in_the_kernel(server, wire):
    names = numbered("many", 48)
    probes = wire(*names)
    server.ip(*(f"address add 2001:db8:{number}::{host}/64 dev {name} nodad\n"
                f"address add 10.0.{number}.{host}/24 dev {name}"
                for number, name in enumerate(names) for host in range(1, 6)))
    server.nixdp("attach", "many*")
    one_program(server, *names)
    for status in server.served().values():
        assert (status["maps"]["uncached"], status["warnings"]) == (0, [])
        assert status["maps"]["addresses"] > 10 * len(names)

    for number, probe in enumerate(probes):
        far = len(names) - 1 - number
        request = probe.query(NAME, f"10.0.{far}.5")
        assert probe.ask(request) == reply_to(request, ttl() + dns_name("web1"))
        reply = probe.ask(probe.query(IPV6, dst=f"2001:db8:{far}::1", flags=G))
        assert len(reply.data) == 5 * 20 and address_list(f"2001:db8:{far}::5") in reply.data
    assert server.queries_seen_by_stack() == 0
    assert {(stats["xdp"]["name"]["answered"], stats["xdp"]["ipv6"]["answered"])
            for stats in json.loads(server.nixdp("stats", "--json").stdout)} == {(1, 1)}


def test_links_with_stacked_devices_share_one_table_of_the_host(server, wire):
    names = numbered("low", 40)
    probes = wire(*names)
    server.ip(*(f"link add up{number} link {name} type macvlan\n"
                f"link set up{number} addrgenmode none\n"
                f"link set up{number} up\n"
                f"address add 2001:db8:{number}::1/64 dev up{number} nodad"
                for number, name in enumerate(names)))
    server.nixdp("attach", "low*")
    assert server.status("low1")["maps"] == {"addresses": 41, "capacity": 256, "uncached": 0}
    for number in 1, 2:
        probes[1].ask(probes[1].query(NOOP, dst=f"2001:db8:{number}::1"))
    assert server.counters("low1") == {
        "xdp.noop.answered": 1, "xdp.noop.passed": 1, "control.noop.answered": 1}


def test_a_link_that_fails_to_attach_leaves_the_others_their_entries(server, probe):
    def entries():
        return {each["key"]: each["value"] for each in dump_map(server, "ni_entries")}

    server.nixdp("attach", "eth*")
    supervisor, before = pids(server)["supervisor"], entries()
    limits = resource.prlimit(supervisor, resource.RLIMIT_NOFILE)
    for spare in range(2, 9):
        used = set(map(int, os.listdir(f"/proc/{supervisor}/fd")))
        free = [fd for fd in range(len(used) + spare + 1) if fd not in used]
        resource.prlimit(supervisor, resource.RLIMIT_NOFILE, (free[spare], limits[1]))
        server.ip("link add eth1 up type bridge")
        wait_for(lambda: "eth1" in "".join(operator.attrgetter("stdout", "stderr")(
            server.nixdp("status", check=False))), "a try")
        resource.prlimit(supervisor, resource.RLIMIT_NOFILE, limits)
        server.ip("link delete eth1")
        wait_until_equal(entries, before)
        wait_for(lambda: "eth1" not in server.nixdp("status", check=False).stderr)
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))


# Changes to one link, while another is asked

def test_a_link_notices_nothing_while_others_come_change_and_go(server, ports, wire):
    server.nixdp("attach", "eth*", *UNLIMITED)
    with counted_stream(ports):
        first, _, _ = wire("eth1", "eth2", "eth3")
        wait_until_served(server, "eth0", "eth1", "eth2", "eth3")
        for name in numbered("name", 20):
            configure(server, f"[eth1]\nname = {name}\n", "eth1")
        assert_kernel_answers(first, name)
        for setting in "mode = generic", "mode = none", "user = daemon", "hide = eth0":
            configure(server, f"[eth1]\n{setting}\n")
            assert_answers(first)
        server.nixdp("detach", "eth2")
        server.attach(interface="eth3")
        server.ip("link delete eth1", "link delete eth3")
        wait_until_served(server, "eth0")
    assert server.queries_seen_by_stack() == 5  # those of eth1 that were not for the fast path


def add_more_links(server, names):
    names += numbered("new", 12)
    add_links(server, *names[-12:])


def add_addresses(server, names):
    server.ip(*(f"address add 10.0.{number // 250}.{number % 250 + 1}/32 dev {names[0]}"
                for number in range(600)))


def add_sections(server, names):
    configure(server, "".join(f"[{name}]\nname = {name}\ndeny = 2001:db8:{number}::/48\n"
                              for number, name in enumerate(names) if name != "eth0"))


def turn_icmp4_on(server, names):
    configure(server, f"[{names[0]}]\nicmp4 = yes\n")


def turn_icmp4_off(server, names):
    configure(server, "")


@pytest.mark.parametrize("changes", [[add_more_links], [add_addresses], [add_sections],
                                     [turn_icmp4_on, turn_icmp4_off]],
                         ids=lambda changes: changes[0].__name__)
def test_a_link_notices_nothing_while_the_program_is_replaced(server, ports, changes):
    names = [*numbered("old", 5), "eth0"]
    add_links(server, *names[:-1])
    server.nixdp("attach", "--all", *UNLIMITED)
    monitor = server.spawn(NIXDP, "monitor", "eth0", "--json")
    assert "watching" in monitor.stderr.readline()
    with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
        lines = []
        pool.submit(lambda: [lines.append(line) for line in monitor.stdout])
        stack.callback(monitor.terminate)
        with counted_stream(ports) as stream:
            # This also makes it the link that the worker has served for the shortest time.
            for _ in range(3):
                server.nixdp("reload", "eth0")
            for change in changes:
                old = one_program(server, *names)
                objects = objects_of(server, old)
                change(server, names)
                wait_until_freed(server, objects)
                new = one_program(server, *names)
                assert tc_programs(server) == [new] != [old]
        wait_until_equal(lambda: sum(json.loads(line).get("lost", "path" in line)
                                     for line in lines), stream.count)
    assert server.queries_seen_by_stack() == 0
    assert {(status["maps"]["uncached"], status["fast_path"], *status["warnings"])
            for status in server.served().values()} == {(0, "active")}


def test_counts_survive_every_change_of_mode(server, ports, wire):
    (other,) = wire("eth1")
    server.nixdp("attach", "--all", *UNLIMITED)
    other.ask(other.query(NOOP))
    with counted_stream(ports, ("xdp", "control")) as stream:
        for mode in "native tc generic none native none tc none generic tc".split():
            configure(server, f"[eth0]\nmode = {mode}\n", "eth0")
            assert server.status()["mode"] == mode
            stream.keep_going()
    assert server.counters()["control.name.answered"] == server.queries_seen_by_stack()
    assert server.counters("eth1") == {"xdp.noop.answered": 1}
    one_program(server, "eth0", "eth1")


# Links that come and go

def test_a_reused_entry_has_no_counts_and_no_debts_and_nothing_piles_up(server, wire):
    def holdings():
        files = [path for path in run_time_files(server) if path.suffix != ".departed"]
        return len(files), entries(server), {
            role: (lasting_descriptors(server, pid),
                   len(re.findall("bpf-map|/run/nixdp", Path(f"/proc/{pid}/maps").read_text())))
            for role, pid in pids(server).items()}

    server.nixdp("attach", "--all", "--rate-limit", 1, "--source-rate-limit", 1)
    program, before, used = one_program(server, "eth0"), holdings(), []
    while len(used) < len(set(used)) + 3:
        probes = wire("eth1", "eth2", "eth3")
        assert one_program(server, "eth0", "eth1", "eth2", "eth3") == program
        used += (entry for index, entry in entries(server).items() if index not in before[1])
        for probe in probes:
            assert server.counters(probe.target.name) == {}
            outcomes = outcomes_of(probe, [bytes(probe.query(NOOP))] * 2 * BURST)
            assert BURST <= outcomes["answered"] < BURST + TIMEOUT
        server.ip("link delete eth1", "link delete eth2", "link delete eth3")
        wait_until_served(server, "eth0")
    wait_until_equal(holdings, before)

    objects = objects_of(server, program)
    server.nixdp("detach", "--all")
    wait_until_freed(server, objects)


@pytest.mark.parametrize("index, frozen, sequel", [
    ("eth0", False, "returns"), ("eth0", True, "is attached there"),
    ("eth1", True, "returns"), ("eth1", False, "is attached there")])
def test_a_link_in_another_namespace_never_answers_for_us(lab, server, ports, probe, wire, index,
                                                          frozen, sequel):
    """There it has the MAC and the address of both our links, and the index of one."""
    wire("eth1")
    elsewhere = lab.host("elsewhere")
    server.nixdp("attach", "eth*", "--rate-limit", 1, "--multicast-delay", 0)
    program, number = one_program(server, "eth0", "eth1"), server.link(index)["ifindex"]
    counters = map_ids(server)["ni_counters"]
    zeros = server.run("bpftool", "map", "dump", "id", counters).stdout

    with contextlib.ExitStack() as stack:
        for pid in pids(server).values() if frozen else ():
            stack.enter_context(stopped(pid))
        server.ip(f"link set eth1 netns {elsewhere.pid} index {number}")
        (moved,) = start(elsewhere, ["eth1"], ports)
        assert moved.target.index == number
        assert tcx_programs(elsewhere, "eth1") in (None, [program])
        requests = [bytes(request) for request in (
            moved.query(NAME), moved.query(NAME, "web1"), moved.query(NOOP, dst=ALL_NODES))]
        moved.send(*requests * 2 * BURST)
        wait_until_equal(elsewhere.queries_seen_by_stack, len(requests) * 2 * BURST)
        assert moved.receive(timeout=0) is None
        assert server.run("bpftool", "map", "dump", "id", counters).stdout == zeros
    wait_until_served(server, "eth0")

    if sequel == "returns":
        elsewhere.ip(f"link set eth1 netns {server.pid}")
        (moved,) = start(server, ["eth1"], ports)
        wait_until_served(server, "eth0", "eth1")
        assert tc_programs(server, "eth1") == [program]
        assert_kernel_answers(moved)
    else:
        elsewhere.attach(interface="eth1")
        assert tc_programs(elsewhere, "eth1") == [one_program(elsewhere, "eth1")] != [program]
        assert_kernel_answers(moved, "elsewhere")
        elsewhere.nixdp("detach", "eth1")
    assert server.counters() == {}
    assert_kernel_answers(probe)
    server.nixdp("detach", "--all")
    assert_nothing_left(moved.target.host, "eth1")


# Processes that hang or die

def renew_lease(host, links_map, entry):
    """Does for one link what its worker would. `lease_end` is the first field."""
    where = "id", links_map, "key", *struct.pack("I", entry)
    value = json.loads(host.run("bpftool", "-j", "map", "lookup", *where).stdout)["value"]
    host.run("bpftool", "map", "update", *where, "value",
             *struct.pack("Q", time.monotonic_ns() + 3 * 10**9), *value[8:])


def answering(server, probes):
    """The links that answer queries which follow each other within one tick of the clock."""
    def ended():
        for probe in probes:
            while probe.receive(timeout=0):
                answered.append(probe.target.name)
        return len(answered) + server.queries_seen_by_stack() - seen

    seen, answered = server.queries_seen_by_stack(), []
    for probe, request in [(probe, bytes(probe.query(NOOP))) for probe in probes] * 5:
        probe.send(request)
    wait_until_equal(ended, 5 * len(probes))
    return set(answered)


def test_each_link_of_a_hung_worker_lapses_by_its_own_lease_until_the_next_worker(server, probe,
                                                                                  wire):
    second, _, own = wire("eth1", "eth2", "own0")
    probes = second, probe, own
    server.path(CONFIG).write_text("[own0]\nuser = daemon\n")
    server.nixdp("attach", "--all", *UNLIMITED)
    before, entry = programs(server), entries(server)[second.target.index]
    links_map = map_ids(server)["ni_links"]
    objects = objects_of(server, before["eth0"])
    for each in probe, second:
        assert_kernel_answers(each)
    with stopped(pids(server)["worker"]):
        wait_until_equal(lambda: answering(server, probes), {"own0"})
        wait_until_equal(lambda: renew_lease(server, links_map, entry) or answering(server, probes),
                         {"eth1", "own0"})
        # The supervisor finds out when it next needs the worker.
        server.ip("link delete eth2")
        wait_until_freed(server, objects)
    wait_until_served(server, "eth0", "eth1", "own0")
    after = programs(server)
    assert after["eth0"] == after["eth1"] != after["own0"] == before["own0"]
    for each in probe, second:
        each.replies_to()
        assert_kernel_answers(each)
        assert server.counters(each.target.name)["xdp.name.answered"] == 2


@pytest.mark.parametrize("victim, moment", [("worker", None), ("supervisor", None),
                                            ("supervisor", "eth0"), ("supervisor", "eth2")])
def test_a_killed_set_is_recovered_with_its_counts(server, probe, wire, victim, moment):
    """The `moment` is when that link has the next program, and its record is yet to say so."""
    names = "eth0", "eth1", "eth2"
    probes = [probe, *wire(*names[1:])]
    server.nixdp("attach", "--all")
    objects, pid = objects_of(server, one_program(server, *names)), pids(server)[victim]
    expected = {name: {"xdp.noop.answered": count} for count, name in enumerate(names, 1)}
    for count, each in enumerate(probes, 1):
        each.send(*[each.query(NOOP)] * count)
        each.collect(count)

    if moment:
        record = "/run/nixdp/" + run_time_file(server, "record", moment).name
        tracer = server.spawn("strace", "-o/dev/null", "-P", record, "-p", pid,
                              "-einject=write:signal=KILL")
        assert "attached" in tracer.stderr.readline()
        server.path(CONFIG).write_text("[eth0]\nicmp4 = yes\n")
        server.nixdp("reload", "eth0", check=False)
    else:
        send_signal(signal.SIGKILL, pid)
    wait_until_equal(server.processes, set())
    assert {status["health"] for status in server.served().values()} == {"dead"}
    for (program,) in {tuple(tc_programs(server, name)) for name in names}:
        objects |= objects_of(server, program)
    if moment == "eth2":
        wait_until_freed(server, objects - objects_of(server, tc_programs(server)[0]))
    assert {name: server.counters(name) for name in names} == expected

    server.nixdp("attach", "--all", "--name", "again")
    one_program(server, *names)
    assert {name: server.counters(name) for name in names} == expected
    wait_until_freed(server, objects)
    for each in probes:
        assert_kernel_answers(each, "again")
    server.nixdp("detach", "--all")
    for name in names:
        assert_nothing_left(server, name)
