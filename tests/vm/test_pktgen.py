# SPDX-License-Identifier: MIT
"""nixdp-pktgen with the kernel's pktgen. Only counts are checked: emulated rates mean nothing.

    namespace pktgen-from                  namespace pktgen-to, with nixdp
    eth0  fe80::2            <- veth ->    eth0  fe80::1
"""

import json
from collections import Counter

import pytest

from lib.wait import wait_until_equal

FROM, TO = "ip netns exec pktgen-from", "ip netns exec pktgen-to"
PKTGEN = f"{FROM} nixdp-pktgen --interface eth0 --target fe80::1 --target-mac 02:00:00:00:00:01"
ATTACH = f"{TO} nixdp attach eth0 --mode native --name web1 --rate-limit 0 --source-rate-limit 0"
LEFTOVERS = (f"{FROM} sh -c 'ls /proc/net/pktgen; tc qdisc show dev eth0; "
             "tc filter show dev eth0 ingress; tc filter show dev eth0 egress'")
# Slow enough that no queue on the way overflows.
COUNT, RATE = 300, 2000


def make_network(guest):
    guest.run(f"""
        modprobe pktgen
        ip netns add pktgen-from
        ip netns add pktgen-to
        ip -n pktgen-to link add eth0 address 02:00:00:00:00:01 type veth \
            peer name eth0 address 02:00:00:00:00:02 netns pktgen-from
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


def start_long_run(vm):
    """Returns once queries flow. The run's pid, output and exit status go to /run/pktgen.*."""
    before = counters(vm)
    vm.run(f"""rm -f /run/pktgen.*
        ({PKTGEN} --count 100000 --rate 100 >/run/pktgen.out 2>/run/pktgen.err &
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


def test_more_threads_than_cpus_are_refused(vm):
    result = offer(vm, "--threads 2", check=False)
    assert result.returncode == 1 and "no thread on CPU 1; lower --threads" in result.stderr


def test_kernel_without_pktgen_is_named(vm):
    vm.run("rmmod pktgen")
    result = offer(vm, check=False)
    vm.run("modprobe pktgen")
    assert result.returncode == 1 and "this kernel has no pktgen" in result.stderr
