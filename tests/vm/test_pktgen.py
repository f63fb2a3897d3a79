# SPDX-License-Identifier: MIT
"""nixdp-pktgen with the kernel's pktgen. Only counts are checked: emulated rates mean nothing.

    namespace pktgen-from                  namespace pktgen-to, with nixdp
    eth0  fe80::2            <- veth ->    eth0  fe80::1
"""

import base64
import io
import json
import re
from collections import Counter
from contextlib import contextmanager

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from guest import KERNELS, Guest
from lib.frames import G, IPV4, IPV6, L, NAME, NONCE_SIZE, NOOP, S, query
from lib.wait import wait_until_equal

FROM, TO = "ip netns exec pktgen-from", "ip netns exec pktgen-to"
PKTGEN = f"{FROM} nixdp-pktgen --interface eth0 --target fe80::1 --target-mac 02:00:00:00:00:01"
ATTACH = f"{TO} nixdp attach eth0 --mode native --name web1 --rate-limit 0 --source-rate-limit 0"
LEFTOVERS = (f"{FROM} sh -c 'ls /proc/net/pktgen; tc qdisc show dev eth0; "
             "tc filter show dev eth0 ingress; tc filter show dev eth0 egress'")
# Slow enough that no queue on the way overflows.
COUNT, RATE = 300, 2000
SOURCES, QUEUES = 75, 4
HEADERS = Ether(src="02:00:00:00:00:02", dst="02:00:00:00:00:01") / IPv6(dst="fe80::1", hlim=64)
NONCE_OFFSET = len(HEADERS) + 8


def make_network(guest):
    guest.run(f"""
        modprobe pktgen
        ip netns add pktgen-from
        ip netns add pktgen-to
        queues="numtxqueues {QUEUES} numrxqueues {QUEUES}"
        ip -n pktgen-to link add eth0 address 02:00:00:00:00:01 $queues type veth \
            peer name eth0 address 02:00:00:00:00:02 $queues netns pktgen-from
        {FROM} ethtool --features eth0 gro on
        ip -n pktgen-to link set eth0 addrgenmode none up
        ip -n pktgen-from link set eth0 addrgenmode none up
        ip -n pktgen-to address add fe80::1/64 dev eth0 nodad
        ip -n pktgen-from address add fe80::2/64 dev eth0 nodad
        ip -n pktgen-to neighbour add fe80::2 lladdr 02:00:00:00:00:02 dev eth0""")
    guest.wait_for("ip -n pktgen-from link show eth0 | grep 'state UP'")
    guest.run(ATTACH)


@pytest.fixture(scope="module")
def network(guest):
    make_network(guest)
    yield guest
    guest.run(f"{TO} nixdp detach eth0; ip netns delete pktgen-from; ip netns delete pktgen-to")


@pytest.fixture
def vm(network):
    """Every test also shows that the driver leaves things as it found them."""
    before = network.run(LEFTOVERS).stdout
    yield network
    # Or the target would go on looking for made-up sources during the next test.
    network.run("ip -n pktgen-to neighbour flush dev eth0")
    assert network.run(LEFTOVERS).stdout == before


def counters(vm):
    stats = json.loads(vm.run(f"{TO} nixdp stats eth0 --json").stdout)[0]
    return Counter({f"{path}.{kind}.{outcome}": count for path in ("xdp", "control")
                    for kind, outcomes in stats[path].items()
                    for outcome, count in outcomes.items()})


def report(output):
    return {label: int(count) for label, count, _ in map(str.split, output.splitlines())}


def offer(vm, options="", check=True):
    return vm.run(f"{PKTGEN} --count {COUNT} --rate {RATE} {options}", check=check)


def all_answered(count):
    return {"offered": count, "answered": count, "refused": 0, "lost": 0}


@contextmanager
def changed(vm, change, undo):
    vm.run(change)
    try:
        yield
    finally:
        vm.run(undo)


def routed(vm, prefix):
    return changed(vm, f"ip -n pktgen-to route add {prefix} via fe80::2 dev eth0",
                   f"ip -n pktgen-to route delete {prefix}")


def stack_counters(vm, host):
    lines = vm.run(f"{host} cat /proc/net/snmp6").stdout.splitlines()
    return Counter({name: int(count) for name, count in map(str.split, lines)})


def arrivals(vm, options):
    """A run's report, and the frames that reach the target. XDP would hide them from tcpdump."""
    with changed(vm, ATTACH.replace("native", "tc"), ATTACH):
        vm.run(f"""rm -f /run/capture*
            ({TO} tcpdump -Z root -i eth0 -c {COUNT} -w /run/capture ip6 dst fe80::1
             touch /run/capture.done) &>/run/capture.log &""")
        vm.wait_for("grep listening /run/capture.log")
        output = offer(vm, options).stdout
        capture = vm.wait_for("test -e /run/capture.done; base64 /run/capture").stdout
    return report(output), rdpcap(io.BytesIO(base64.b64decode(capture)))


def start_long_run(vm, options=""):
    """Returns once queries flow. The run's pid, output and exit status go to /run/pktgen.*."""
    before = counters(vm)
    vm.run(f"""rm -f /run/pktgen.*
        ({PKTGEN} --count 100000 --rate 100 {options} >/run/pktgen.out 2>/run/pktgen.err &
         echo $! >/run/pktgen.pid; wait $! && echo 0 || echo $?) >/run/pktgen.status &""")
    wait_until_equal(lambda: bool(counters(vm) - before), True)
    return before


def end_long_run(vm, signal):
    vm.run(f"kill -{signal} $(</run/pktgen.pid)")
    return int(vm.wait_for("grep . /run/pktgen.status").stdout)


@pytest.mark.parametrize("options, moved", [
    ("--type noop", ["xdp.noop.answered"]),
    ("--type name", ["xdp.name.answered"]),
    ("--type ipv6", ["xdp.ipv6.answered"]),
    ("--type ipv4", ["xdp.ipv4.answered"]),
    ("--type name --subject web1", ["xdp.name.passed", "control.name.answered"]),
])
def test_nixdp_counts_what_was_sent(vm, options, moved):
    before = counters(vm)
    assert report(offer(vm, options).stdout) == all_answered(COUNT)
    wait_until_equal(lambda: dict(counters(vm) - before), dict.fromkeys(moved, COUNT))


def test_udp_reaches_the_stack_past_nixdp(vm):
    def datagrams():
        return int(vm.run(f"{TO} grep Udp6NoPorts /proc/net/snmp6").stdout.split()[1])

    before, seen = counters(vm), datagrams()
    assert report(offer(vm, "--type udp").stdout) == {"offered": COUNT}
    wait_until_equal(datagrams, seen + COUNT)
    assert counters(vm) == before


def test_unanswered_queries_are_lost(vm):
    result = offer(vm, "--type name --subject fe80::99", check=False)
    assert report(result.stdout) == {"offered": COUNT, "answered": 0, "refused": 0, "lost": COUNT}
    assert result.returncode == 1 and "nothing was answered" in result.stderr


def test_refusals_are_not_answers(vm):
    result = offer(vm, "--source 2001:db8::2 --count 5", check=False)
    assert report(result.stdout) == {"offered": 5, "answered": 0, "refused": 5, "lost": 0}


@pytest.mark.parametrize("kind, payload", [
    ("noop", query(NOOP)),
    ("name", query(NAME, "fe80::1")),
    ("ipv6", query(IPV6, "fe80::1", flags=L | S | G)),
    ("ipv4", query(IPV4, "fe80::1")),
    ("udp", UDP(sport=9, dport=9) / bytes(16)),
], ids=["noop", "name", "ipv6", "ipv4", "udp"])
def test_all_sources_arrive_with_right_checksums(vm, kind, payload):
    counts, frames = arrivals(vm, f"--type {kind} --sources {SOURCES}")
    assert counts == ({"offered": COUNT} if kind == "udp" else all_answered(COUNT))
    assert list(Counter(frame[IPv6].src for frame in frames).values()) == [4] * SOURCES
    expected = HEADERS / payload
    if kind != "udp":
        expected.nonce = frames[0].original[NONCE_OFFSET:][:NONCE_SIZE]
    for frame in frames:
        expected[IPv6].src = frame[IPv6].src
        assert frame.original == bytes(expected)


@pytest.mark.parametrize("sources, queues", [(1, 1), (COUNT, QUEUES)])
def test_sources_spread_over_the_queues(vm, sources, queues):
    """veth picks the queue by a hash of the addresses, as a NIC does."""
    def replies():
        return Counter({queue: int(count) for queue, count in re.findall(
            r"rx_queue_(\d+)_xdp_tx: (\d+)", vm.run(f"{TO} ethtool --statistics eth0").stdout)})

    before = replies()
    assert report(offer(vm, f"--sources {sources}").stdout) == all_answered(COUNT)
    moved = replies() - before
    assert (len(moved), moved.total()) == (queues, COUNT)


def test_global_sources_are_refused_until_their_prefix_is_allowed(vm):
    options = "--source 2001:db8::2 --sources 5 --count 5"
    result = offer(vm, options, check=False)
    assert report(result.stdout) == {"offered": 5, "answered": 0, "refused": 5, "lost": 0}
    assert result.returncode == 1 and "the target must allow 2001:db8::/96" in result.stderr
    with changed(vm, f"{ATTACH} --allow 2001:db8::/96", ATTACH):
        assert report(offer(vm, options).stdout) == all_answered(5)


def test_the_control_plane_answers_once_it_has_a_route(vm):
    options = "--type name --subject web1 --sources 5 --count 5"
    result = offer(vm, options, check=False)
    assert report(result.stdout) == {"offered": 5, "answered": 0, "refused": 0, "lost": 5}
    assert result.returncode == 1 and "needs a route to fe80::/96 via" in result.stderr
    with routed(vm, "fe80::/96"):
        assert report(offer(vm, options).stdout) == all_answered(5)


@pytest.mark.parametrize("kind", ["noop", "udp"])
def test_nothing_for_made_up_sources_reaches_the_generators_stack(vm, kind):
    """The target's errors about UDP are routed to the generator, which gets no other packet."""
    with routed(vm, "fe80::/96"):
        target, generator = stack_counters(vm, TO), stack_counters(vm, FROM)
        offer(vm, f"--type {kind} --sources 5 --count 5")
        errors = (stack_counters(vm, TO) - target)["Icmp6OutDestUnreachs"]
        assert errors == (5 if kind == "udp" else 0)
        moved = stack_counters(vm, FROM) - generator
        # The target may report its groups at any time.
        assert moved["Ip6InReceives"] == moved["Ip6InMcastPkts"]


def test_others_replies_are_neither_counted_nor_dropped(vm):
    before = start_long_run(vm, f"--sources {SOURCES}")
    answer = vm.run(f"{FROM} nixdp query fe80::1%eth0", check=False)
    end_long_run(vm, "TERM")
    assert "web1" in answer.stdout
    sent = (counters(vm) - before)["xdp.noop.answered"]
    assert report(vm.run("cat /run/pktgen.out").stdout) == all_answered(sent)


def test_the_static_file_works_in_a_bare_root(vm):
    vm.run("""mkdir -p /tmp/pktgen/{proc,sys}
        cp /build/nixdp-pktgen-static /tmp/pktgen/nixdp-pktgen""")
    result = vm.run(f"""{FROM} sh -ec '
        for path in proc sys; do mount --bind /$path /tmp/pktgen/$path; done
        chroot /tmp/pktgen /{PKTGEN.removeprefix(FROM).strip()} --count {COUNT} --rate {RATE} \
            --sources {SOURCES}'""")
    assert report(result.stdout) == all_answered(COUNT)


@pytest.mark.parametrize("signal", ["INT", "TERM"])
def test_interrupted_run_reports_and_cleans_up(vm, signal):
    before = start_long_run(vm)
    assert end_long_run(vm, signal) == 1
    sent = (counters(vm) - before)["xdp.noop.answered"]
    assert report(vm.run("cat /run/pktgen.out").stdout) == all_answered(sent)
    assert vm.run("cat /run/pktgen.err").stdout == "nixdp-pktgen: interrupted\n"


def test_second_run_is_refused(vm):
    start_long_run(vm)
    result = offer(vm, check=False)
    end_long_run(vm, "TERM")
    assert result.returncode == 1 and "another nixdp-pktgen is running" in result.stderr


def test_killed_run_stops_and_the_next_names_the_remedy(vm):
    start_long_run(vm)
    end_long_run(vm, "KILL")
    vm.wait_for(f"{FROM} grep 'Result: OK' /proc/net/pktgen/eth0@0")
    result = offer(vm, check=False)
    assert result.returncode == 1 and "echo reset > /proc/net/pktgen/pgctrl" in result.stderr
    vm.run(f"{FROM} sh -c 'echo reset > /proc/net/pktgen/pgctrl'")
    assert report(offer(vm).stdout) == all_answered(COUNT)
    vm.run(f"{FROM} tc qdisc delete dev eth0 clsact")


def test_qdisc_that_was_there_stays(vm):
    vm.run(f"{FROM} tc qdisc add dev eth0 clsact")
    before = vm.run(LEFTOVERS).stdout
    assert report(offer(vm).stdout) == all_answered(COUNT)
    assert vm.run(LEFTOVERS).stdout == before
    vm.run(f"{FROM} tc qdisc delete dev eth0 clsact")


def test_threads_share_the_count_and_the_sources():
    with Guest(KERNELS[-1], cpus=2) as vm:
        make_network(vm)
        before = vm.run(LEFTOVERS).stdout
        counts, frames = arrivals(vm, f"--threads 2 --sources {SOURCES}")
        assert counts == all_answered(COUNT)
        assert len({frame[IPv6].src for frame in frames}) == SOURCES
        start_long_run(vm, f"--threads 2 --sources {SOURCES}")
        for cpu in 0, 1:
            vm.wait_for(f"{FROM} grep 'Running: eth0' /proc/net/pktgen/kpktgend_{cpu}")
        end_long_run(vm, "TERM")
        assert vm.run(LEFTOVERS).stdout == before


def test_more_threads_than_cpus_are_refused(vm):
    result = offer(vm, "--threads 2", check=False)
    assert result.returncode == 1 and "no thread on CPU 1; lower --threads" in result.stderr


def test_kernel_without_pktgen_is_named(vm):
    vm.run("rmmod pktgen")
    result = offer(vm, check=False)
    vm.run("modprobe pktgen")
    assert result.returncode == 1 and "this kernel has no pktgen" in result.stderr
