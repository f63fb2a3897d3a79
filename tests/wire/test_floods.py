# SPDX-License-Identifier: MIT
"""Limits, fairness and bounds under floods. No test depends on how fast the flood is."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scapy.layers.inet6 import (IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop,
                                IPv6ExtHdrRouting)

from lib.frames import ALL_NODES, NAME, NOOP, dns_name, multicast_mac, ttl
from lib.host import NIXDP
from lib.instance import lasting_descriptors, pids, process_status, stopped
from lib.load import flood
from lib.probe import reply_to
from lib.responder import EACH_LIMIT_ALONE, UNLIMITED
from lib.wait import TIMEOUT, wait_for, wait_until_equal

RATE, BURST = 400, 100
ERROR_RATE, ERROR_BURST = 10, 10
QUEUE_SLOTS, QUEUE_SLOTS_PER_SOURCE = 1024, 256
LOG_LINES_PER_MINUTE = 20
TOLERANCE = 0.1
COUNT = 10000
WAITING_BYTES_MAX = 7 << 20
NEWCOMER = "fe80::22"
FULL_NAME = "web1.example.org"


def ideal_bucket(times, rate, burst):
    """How many of the requests sent at `times` a perfect token bucket lets through."""
    tokens, passed, last = burst, 0, times[0]
    for now in times:
        tokens, last = min(burst, tokens + (now - last) * rate), now
        if tokens >= 1:
            tokens, passed = tokens - 1, passed + 1
    return passed


def total(counters, *outcomes):
    return sum(count for key, count in counters.items() if key.split(".")[-1] in outcomes)


def settled(server, sent):
    """The counters, once each query that was sent has exactly one final outcome."""
    def finished():
        counters = server.counters()
        return counters.total() - total(counters, "passed", "lapsed")

    wait_until_equal(finished, sent)
    return server.counters()


def assert_limited(ports, requests, rate, burst):
    server, client = (port.host for port in ports)
    start = time.monotonic()
    times = flood(ports[1], requests, COUNT)
    counters = settled(server, len(times))
    elapsed = time.monotonic() - start
    replies = total(counters, "answered", "refused", "unknown_qtype")
    wait_until_equal(lambda: client.snmp6("Icmp6InType140"), replies)
    assert replies <= (1 + TOLERANCE) * (burst + rate * elapsed)
    assert replies >= (1 - TOLERANCE) * ideal_bucket(times, rate, burst)
    return counters


def sources(count):
    return [f"fe80::1:{number:x}" for number in range(1, count + 1)]


@pytest.mark.parametrize("subjects", [["fe80::1"], ["web1"], ["fe80::1", "web1"]],
                         ids=["xdp", "control", "both"])
@pytest.mark.parametrize("limit, other", [row[:2] for row in EACH_LIMIT_ALONE])
def test_a_limit_holds_across_cpus_and_paths(server, ports, probe, hook, subjects, limit, other):
    server.attach("--mode", hook, limit, RATE, other, 0)
    assert_limited(ports, [probe.query(NAME, subject) for subject in subjects], RATE, BURST)


def test_a_source_limit_holds_where_cpus_take_batches(server, ports, probe, hook):
    server.attach("--mode", hook, "--rate-limit", 100_000, "--source-rate-limit", 10 * RATE)
    assert_limited(ports, [probe.query(NAME)], 10 * RATE, BURST)


@pytest.mark.parametrize("mode", ["native", "generic", "none"])
def test_the_limits_hold_in_other_modes(server, ports, probe, mode):
    server.attach("--mode", mode, "--rate-limit", 2 * RATE, "--source-rate-limit", RATE)
    assert_limited(ports, [probe.query(NAME)], RATE, BURST)


def test_error_replies_have_one_small_limit(server, ports, probe):
    server.attach("--qtypes", "noop")
    assert_limited(ports, [probe.query(NAME), probe.query(NAME, "web1"), probe.query(77)],
                   ERROR_RATE, ERROR_BURST)


@pytest.mark.parametrize("subject", ["fe80::1", "web1"], ids=["xdp", "control"])
def test_a_flooding_source_does_not_starve_another(server, client, ports, probe, subject):
    """The flood alone would use up the interface's limit many times over."""
    ports[1].announce("fe80::bad")
    server.attach("--rate-limit", 4 * RATE, "--source-rate-limit", RATE)
    loud = probe.query(NAME, subject, src="fe80::bad")
    quiet = [probe.query(NAME, subject) for _ in range(50)]
    with ThreadPoolExecutor(1) as pool:
        flooding = pool.submit(flood, ports[1], [loud], COUNT)
        for each in quiet:
            time.sleep(0.02)
            probe.send(each)
        counters = settled(server, len(flooding.result()) + len(quiet))
    replies = probe.collect(total(counters, "answered"))
    assert {reply.nonce for reply in replies if reply.dst == "fe80::2"} == {
        each.nonce for each in quiet}
    assert total(counters, "limited_source", "shed") > COUNT


@pytest.mark.parametrize("fields", [
    pytest.param({"subject": "web1"}, id="name"),
    pytest.param({"subject": "stranger"}, id="foreign"),
    pytest.param({"dst": ALL_NODES}, id="multicast"),
    pytest.param({"mac": multicast_mac(ALL_NODES)}, id="multicast-mac"),
    pytest.param({"header": IPv6ExtHdrHopByHop()}, id="hop-by-hop"),
    pytest.param({"header": IPv6ExtHdrRouting(type=253)}, id="routing"),
    pytest.param({"header": IPv6ExtHdrFragment()}, id="atomic-fragment"),
    pytest.param({"header": IPv6ExtHdrDestOpt()}, id="destination-options"),
])
def test_xdp_sheds_what_would_load_the_stack(server, ports, probe, hook, fields):
    server.attach("--mode", hook, "--rate-limit", RATE, "--multicast-delay", 0)
    start = time.monotonic()
    sent = len(flood(ports[1], [probe.query(NAME, **fields)], COUNT // 2))
    counters = settled(server, sent)
    seen = server.queries_seen_by_stack()
    assert 0 < seen <= (1 + TOLERANCE) * (BURST + RATE * (time.monotonic() - start))
    assert (counters["xdp.name.passed"], counters["xdp.name.shed"]) == (seen, sent - seen)


def test_queries_that_overflow_the_socket_are_counted(server, ports, probe):
    server.attach("--mode", "none")
    with stopped(pids(server)["worker"]):
        sent = len(flood(ports[1], [probe.query(NOOP)], COUNT))
    assert total(settled(server, sent), "socket_dropped") > 0


def test_the_delay_queue_is_bounded_and_shared_fairly(server, ports, probe):
    server.attach("--multicast-delay", 600_000, *UNLIMITED)

    def fill(addresses, slots):
        ports[1].announce(*addresses)
        before = server.counters().total()
        requests = [probe.query(NOOP, src=source, dst=ALL_NODES) for source in addresses]
        flood(ports[1], requests, QUEUE_SLOTS)
        wait_for(lambda: server.counters().total() > before)
        probe.replies_to()
        # A few of even so long a delay run out meanwhile.
        assert 0.9 * slots <= server.status()["queue"]["length"] <= slots

    fill(["fe80::2"], QUEUE_SLOTS_PER_SOURCE)
    fill(sources(16), QUEUE_SLOTS)
    assert server.counters()["control.noop.queue_full"] >= 2 * QUEUE_SLOTS
    query = probe.query(NOOP)
    assert reply_to(query) in probe.replies_to(query)


def test_memory_and_logs_stay_bounded(server, ports, probe):
    """There is no route to the global sources, so every reply to them fails."""
    daemon = server.spawn(NIXDP, "attach", "eth0", "--foreground", "--allow", "::/0",
                          "--rate-limit", 0, "--multicast-delay", 1)
    assert "answering" in daemon.stdout.readline()
    worker = pids(server)["worker"]

    def size():
        return (int(process_status(worker)["RssAnon"].split()[0]),
                lasting_descriptors(server, worker), server.status()["maps"])

    def flood_from(prefix):
        before = total(server.counters(), "passed", "shed")
        sent = len(flood(ports[1], [
            probe.query(NAME, subject, src=f"{prefix}{number:x}", dst=dst)
            for number in range(300)
            for subject, dst in (("web1", None), ("web1", ALL_NODES), (b"\xff", None))], COUNT))
        settled(server, before + sent)

    flood_from("2001:db8:1::")
    kilobytes, *fixed = size()
    flood_from("2001:db8:2::")
    kilobytes_after, *fixed_after = size()
    assert kilobytes_after - kilobytes < 256 and fixed_after == fixed
    assert total(server.counters(), "send_failed") > 1000
    daemon.terminate()
    assert len(daemon.communicate(timeout=TIMEOUT)[1].splitlines()) <= 2 * LOG_LINES_PER_MINUTE


def test_our_policy_does_not_shed_multicast_that_others_may_want(server, ports, probe):
    server.attach("--deny", "fe80::/10", *UNLIMITED)
    sent = len(flood(ports[1], [probe.query(NAME, dst=ALL_NODES)], 10 * BURST))
    wait_for(lambda: server.queries_seen_by_stack() == sent)


def test_a_flood_to_an_anycast_address_is_shed_once_that_is_known(server, ports, probe, dual_stack):
    ports[0].add_anycast_address("2001:db8::a")
    server.attach("--rate-limit", RATE)
    query = probe.query(NAME, dst="2001:db8::a")
    wait_for(lambda: flood(ports[1], [query], 10 * BURST) and server.counters()["xdp.name.shed"])


def ask_amid(ports, probe, strangers, welcome):
    """Asserts that each welcome query, sent while the strangers flood, gets its answer."""
    ports[1].announce(*{request[IPv6].src for request in strangers})
    with ThreadPoolExecutor(1) as pool:
        flooding = pool.submit(flood, ports[1], strangers, COUNT)
        for each in welcome:
            time.sleep(0.025)
            probe.send(each)
        flooding.result()
    awaited = {each.nonce for each in welcome}
    while awaited:
        reply = probe.receive()
        assert reply, f"{len(awaited)} of {len(welcome)} welcome queries got no answer"
        awaited.discard(reply.nonce)


@pytest.mark.parametrize("limits", [(), ("--rate-limit", RATE)], ids=["queue", "admission"])
def test_refused_multicast_costs_a_welcome_source_nothing(server, ports, probe, mode, limits):
    server.attach("--mode", mode, "--deny", "fe80::1:0/112", "--multicast-delay", 2000, *limits)
    ask_amid(ports, probe, [probe.query(NAME, src=source, dst=ALL_NODES) for source in sources(8)],
             [probe.query(NAME, dst=ALL_NODES) for _ in range(40)])
    assert total(server.counters(), "queue_full") == 0


def test_errors_take_a_small_part_of_the_delay_queue(server, ports, probe):
    server.attach("--deny", "fe80::1:0/112", "--multicast-delay", 600_000, *UNLIMITED)
    flood(ports[1], [probe.query(NAME, src=source, dst=ALL_NODES) for source in sources(8)]
          + [probe.query(77, dst=ALL_NODES)], QUEUE_SLOTS)
    probe.replies_to()
    assert 0 < server.status()["queue"]["length"] <= QUEUE_SLOTS / 10


def test_refusals_leave_half_of_the_interfaces_burst(server, ports, probe, mode):
    server.attach("--mode", mode, "--deny", "fe80::bad", "--rate-limit", 1)
    probe.send(*[probe.query(NOOP)] * (BURST // 2))
    probe.collect(BURST // 2)
    stranger = probe.query(NOOP, src="fe80::bad")
    ports[1].announce("fe80::bad")
    probe.send(*[stranger] * ERROR_BURST)
    assert total(settled(server, BURST // 2 + ERROR_BURST), "limited_interface") > 0
    ask_amid(ports, probe, [stranger], [probe.query(NOOP) for _ in range(BURST // 2 - 1)])


@pytest.fixture
def newcomer(server, client):
    """The client gets addresses that the server has not resolved, and no solicitation times out."""
    client.ip(f"address add {NEWCOMER}/64 dev eth0 nodad", "address add 10.0.0.2/8 dev eth0")
    server.ip("address add 10.0.0.1/8 dev eth0", "address add 2001:db8::1/64 dev eth0 nodad")
    for family in "ipv4", "ipv6":
        server.sysctl(f"net/{family}/neigh/eth0/retrans_time_ms", 600_000)


def waiting_bytes(host):
    """What the kernel charges the host's raw sockets for packets that have not left."""
    return sum(int(line.split()[4].split(":")[0], 16) for table in ("raw", "raw6")
               for line in Path(f"/proc/{host.pid}/net/{table}").read_text().splitlines()[1:])


@pytest.mark.parametrize("way, count, mode", [
    ("ipv6", 64, "tc"), ("ipv6", 200, "none"), ("ipv4", 64, "none"), ("routed", 200, "tc")])
def test_sources_that_ignore_solicitations_starve_nobody(server, ports, probe, newcomer, way, count,
                                                         mode):
    """Routed sources are behind 64 dead routers, and the welcome one behind a new router."""
    def request(source):
        return (probe.domain_request(source, "10.0.0.1") if way == "ipv4"
                else probe.query(NAME, "web1", src=source))

    welcome, deaf = {
        "ipv6": (NEWCOMER, sources(count)),
        "ipv4": ("10.0.0.2", [f"10.1.0.{number + 1}" for number in range(count)]),
        "routed": ("2001:db8:2::1", [f"2001:db8:1::{number + 1:x}" for number in range(count)]),
    }[way]
    if way == "routed":
        server.ip(f"route add {welcome} via {NEWCOMER} dev eth0",
                  *(f"route add {source} via {sources(64)[number % 64]} dev eth0"
                    for number, source in enumerate(deaf)))
    server.attach("--mode", mode, "--name", FULL_NAME, "--icmp4", "--allow", "::/0", *UNLIMITED)
    sent = len(flood(ports[1], map(request, deaf), 6000))
    settled(server, sent)
    assert 0 < waiting_bytes(server) < WAITING_BYTES_MAX

    queries = [request(welcome) for _ in range(5)]
    before = total(server.counters(), "answered")
    probe.send(*queries)
    assert probe.collect(5) == [reply_to(query, ttl() + dns_name(FULL_NAME)) for query in queries]
    assert total(settled(server, sent + 5), "answered") == before + 5


def test_nor_do_they_use_up_the_interfaces_burst(server, ports, probe, newcomer):
    server.attach("--mode", "none", "--rate-limit", 50 * BURST, "--source-rate-limit", 0)
    deaf = [probe.query(NOOP, src="fe80::bad")]
    sent = 0
    while total(settled(server, sent), "send_failed") < BURST:
        sent += len(flood(ports[1], deaf, 5 * BURST))
        assert sent < 10 * COUNT
    queries = [probe.query(NOOP) for _ in range(BURST // 4)]
    with stopped(pids(server)["worker"]):
        flood(ports[1], deaf, 5 * BURST)
        probe.send(*queries)
    assert probe.collect(len(queries)) == list(map(reply_to, queries))


def test_nor_do_they_take_a_neighbours_place_in_the_delay_queue(server, ports, probe, newcomer):
    server.attach("--multicast-delay", 600_000, *UNLIMITED)
    flood(ports[1], [probe.query(NOOP, src=source, dst=ALL_NODES) for source in sources(64)],
          QUEUE_SLOTS)
    probe.replies_to(*[probe.query(NOOP, dst=ALL_NODES)] * 100)
    query = probe.query(NOOP, src=NEWCOMER, dst=ALL_NODES)
    probe.send(query)
    assert reply_to(query, src="fe80::1") in iter(probe.receive, None)

    probe.replies_to(*[query] * 150)
    assert total(server.counters(), "queue_full") == 0


def test_busy_neighbours_leave_room_in_the_delay_queue(server, ports, probe):
    ports[1].announce(*sources(64))
    server.attach("--multicast-delay", 600_000, *UNLIMITED)
    flood(ports[1], [probe.query(NOOP, src=source, dst=ALL_NODES) for source in sources(64)],
          QUEUE_SLOTS)
    probe.replies_to()
    refused = total(server.counters(), "queue_full")
    probe.replies_to(*[probe.query(NOOP, dst=ALL_NODES)] * 3)
    assert 0 < refused == total(server.counters(), "queue_full")
