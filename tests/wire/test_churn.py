# SPDX-License-Identifier: MIT
"""Addresses that change fast, in great numbers, or while nobody is listening."""

import pytest

from lib.frames import (A, G, IPV4, IPV6, NAME, NOOP, address_list, dns_name, parse_address_list,
                        query, ttl)
from lib.instance import (assert_one_instance, pids, stopped, wait_for_address,
                          wait_for_periodic_checks)
from lib.load import Stream
from lib.probe import reply_to
from lib.responder import UNLIMITED
from lib.wait import wait_for, wait_until_equal

MAP_CAPACITY_MAX = 65536
# More notifications than the netlink queue holds.
OVERFLOW = 20000


def ipv4(number):
    return f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"


def ipv6(number):
    return f"2001:db8::{number >> 16:x}:{number & 0xffff:x}".replace("::0:", "::")


def run_many(server, lines, per_command=1000):
    """In portions, so that no one command outlasts its timeout on a busy machine."""
    for first in range(0, len(lines), per_command):
        server.ip(*lines[first:first + per_command])


def add_addresses(server, numbers, per_link=256):
    """Spreads IPv4 addresses over new links, since the kernel is slow with many on one."""
    lines = []
    for position, number in enumerate(numbers):
        if position % per_link == 0:
            link = f"many{number}"
            lines.append(f"link add {link} up type veth")
        lines.append(f"address add {ipv4(number)}/32 dev {link}")
    run_many(server, lines)


@pytest.mark.parametrize("qtype, flags, address, size, suffix", [
    (IPV4, 0, ipv4, 4, "/32 dev eth0"), (IPV6, G, ipv6, 16, "/128 dev eth0 nodad")],
    ids=["ipv4", "ipv6"])
def test_every_reply_under_churn_is_a_state_that_the_host_had(server, ports, mode, qtype, flags,
                                                              address, size, suffix):
    """A window slides over numbered addresses, so a true list is a run of them."""
    width, steps, rounds = 6, 25, 40
    numbers = {address(number): number for number in range(1, width + steps * rounds + 1)}
    server.ip(*(f"address add {address(number)}{suffix}" for number in range(1, width + 1)))
    server.attach("--mode", mode, *UNLIMITED)
    with (Stream(ports[1], "fe80::1", query(qtype, "fe80::1", flags=flags)) as lists,
          Stream(ports[1], "fe80::1", query(NAME, "fe80::1")) as names):
        for first in range(1, steps * rounds, steps):
            server.ip(*(f"address add {address(number + width)}{suffix}\n"
                        f"address delete {address(number)}{suffix}"
                        for number in range(first, first + steps)))
            lists.keep_going(1)
        last = address_list(*list(numbers)[-width:])
        wait_for(lambda: last in lists.answers, "the final state")
    assert set(names.answers) == {ttl() + dns_name("web1")}
    assert len(lists.answers) > 2
    for data in lists.answers:
        listed = sorted(numbers[text] for text, _ in parse_address_list(data, size))
        assert len(set(listed)) == len(listed)
        if qtype == IPV4:
            assert len(listed) in (width, width + 1)
            assert listed[-1] - listed[0] == len(listed) - 1
        else:
            # An IPv6 address is announced a moment after it is added, so some may be missing.
            assert not listed or listed[-1] - listed[0] <= width


def test_the_map_grows_without_losing_a_query(server, ports, probe):
    server.attach(*UNLIMITED)
    capacity = server.status()["maps"]["capacity"]
    with (Stream(ports[1], "fe80::1", query(NAME, "fe80::1")),
          Stream(ports[1], "fe80::1", query(NAME, "web1"))):
        run_many(server, [f"address add {ipv4(number)}/32 dev eth0"
                          for number in range(1, 2 * capacity)])
        wait_for(lambda: server.status()["maps"]["addresses"] >= 2 * capacity, "a larger map")
    assert server.status()["warnings"] == []
    assert_one_instance(server)
    with server.counting({"xdp.name.answered": 1}):
        probe.ask(probe.query(NAME, ipv4(2 * capacity - 1)))


def test_other_links_addresses_never_swap_an_xdp_program(server, probe):
    server.attach("--mode", "native", *UNLIMITED)
    before = server.status()
    count = 2 * before["maps"]["capacity"]
    add_addresses(server, range(1, count), per_link=8)
    (warning,) = server.status()["warnings"]
    assert "the maps are full" in warning and "detach and attach again" in warning
    for number in 1, count - 1:
        asked = probe.query(NAME, ipv4(number))
        assert probe.ask(asked) == reply_to(asked, ttl() + dns_name("web1"))
    assert server.counters()["control.name.answered"] == 1
    wait_for_periodic_checks(server)
    server.nixdp("reload")
    assert server.status()["program_id"] == before["program_id"]

    server.nixdp("detach", "eth0")
    server.attach("--mode", "native")
    assert server.status()["maps"]["uncached"] == 0


def test_past_the_maps_capacity_the_control_plane_answers(server, probe):
    count = MAP_CAPACITY_MAX + 513
    add_addresses(server, range(1, count))
    server.attach(*UNLIMITED)
    status = server.status()
    assert status["maps"]["capacity"] == MAP_CAPACITY_MAX and status["maps"]["uncached"] >= 512
    assert any("control plane" in warning for warning in status["warnings"])
    for number in [*range(1, count, 256), count - 1]:
        asked = probe.query(NAME, ipv4(number))
        assert probe.ask(asked) == reply_to(asked, ttl() + dns_name("web1"))
    counters = server.counters()
    assert counters["xdp.name.answered"] and counters["control.name.answered"]
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))


def test_netlink_overflow_resynchronises(server, ports, probe, mode):
    ports[0].add_address("192.0.2.1/24")
    server.attach("--mode", mode)
    with stopped(pids(server)["worker"]):
        server.ip("address add 203.0.113.1/24 dev eth0")
        run_many(server, ["address replace 127.0.0.2/8 dev lo"] * OVERFLOW)
        server.ip("address delete 192.0.2.1/24 dev eth0", "address delete 203.0.113.1/24 dev eth0",
                  "address add 198.51.100.1/24 dev eth0")
    wait_for_address(server, "198.51.100.1")
    assert server.status()["host"]["resyncs"] >= 1
    assert probe.ask(probe.query(IPV4, flags=A)).data == address_list("198.51.100.1")


def test_attaching_amid_churn_misses_no_address(server, probe):
    """The unit tests interrupt dumps at will. Here it is left to chance."""
    stable, deleted = range(10000, 11000), range(1, 1000)
    run_many(server, [f"address add {ipv4(number)}/32 dev eth0" for number in [*deleted, *stable]])
    churn = server.spawn("sh", "-c", 'for a; do echo "address delete $a/32 dev eth0"; '
                         '[ "${a%0}" = "$a" ] || sleep 0.01; done | ip -batch -',
                         "churn", *map(ipv4, deleted))
    while churn.poll() is None:
        server.attach()
        listed = {entry["address"] for entry in server.status()["addresses"]}
        assert listed >= set(map(ipv4, stable))
    assert churn.returncode == 0
    wait_until_equal(lambda: len(server.status()["addresses"]), len(stable) + 1)
