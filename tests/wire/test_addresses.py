# SPDX-License-Identifier: MIT
"""Node Addresses and IPv4 Addresses, and which addresses count as the node's."""

import pytest

from lib.frames import (IPV4, IPV6, NAME, NOOP, A, C, G, L, S, T, address_list, dns_name,
                        parse_address_list, ttl)
from lib.probe import reply_to
from lib.responder import By, in_any_order
from lib.wait import wait_for, wait_until_equal

WEB1 = ttl() + dns_name("web1")
UNDEFINED_FLAGS = 0xffc0

# What the `multihomed` fixture puts on each interface, under the flag that selects it. All of
# them together make a reply that XDP can always send.
ETH0 = {L: ["fe80::1"], S: ["fec0::1"], G: ["2001:db8::1"], C: ["::ffff:192.0.2.1"]}
ETH1 = {L: ["fe80::3"], G: ["2001:db8:1::1"], C: ["::ffff:198.51.100.1"]}
LO = {G: ["fd00::53"], C: ["::ffff:203.0.113.53"]}


@pytest.fixture
def multihomed(lab, server, ports, dual_stack):
    ports[0].add_address("fec0::1/64")
    lab.spare_link(server, "eth1", "2001:db8:1::1/64", "198.51.100.1/24")
    server.ip("address add fd00::53/128 dev lo nodad", "address add 203.0.113.53/32 dev lo")


def selected(flags, interface):
    return [address for link in ([ETH0, ETH1, LO] if flags & A else [interface])
            for flag, addresses in link.items() if flags & flag for address in addresses]


def listed(reply):
    return [address for address,
            _ in parse_address_list(reply.data, {IPV6: 16, IPV4: 4}[reply.qtype])]


def test_every_flag_combination(responder, probe, multihomed):
    responder.attach("--source-rate-limit", 0)
    for subject, interface in ("fe80::1", ETH0), ("2001:db8:1::1", ETH1), ("198.51.100.1", ETH1):
        with responder.expecting({"ipv6.answered": 64}, By.XDP):
            for flags in range(64):
                query = probe.query(IPV6, subject, flags=flags)
                expected = reply_to(query, address_list(*selected(flags, interface)),
                                    flags=flags & ~T)
                assert in_any_order(probe.ask(query)) == in_any_order(expected)


def test_ipv4_addresses(responder, probe, multihomed):
    responder.attach()
    responder.answers(probe.query(IPV4), address_list("192.0.2.1"))
    responder.answers(probe.query(IPV4, "198.51.100.1"), address_list("198.51.100.1"))
    responder.answers(probe.query(IPV4, "2001:db8:1::1"), address_list("198.51.100.1"))
    responder.answers(probe.query(IPV4, flags=A),
                      address_list("192.0.2.1", "198.51.100.1", "203.0.113.53"), flags=A)


def test_undefined_flags_are_ignored_and_not_copied(responder, probe, dual_stack):
    responder.attach()
    responder.answers(probe.query(NAME, flags=0xffff), WEB1)
    responder.answers(probe.query(IPV6, flags=UNDEFINED_FLAGS | L | T), address_list("fe80::1"),
                      flags=L)
    responder.answers(probe.query(IPV4, flags=0xffff), address_list("192.0.2.1"), flags=A)


def test_a_host_without_ipv4_has_an_empty_list(responder, probe):
    responder.attach()
    responder.answers(probe.query(IPV4, flags=A), flags=A)


def test_the_reply_comes_from_the_queried_address(responder, probe, multihomed):
    responder.attach()
    for dst in "2001:db8::1", "2001:db8:1::1", "fd00::53":
        responder.answers(probe.query(NAME, "fe80::1", dst=dst), WEB1, src=dst)
        responder.answers(probe.query(NAME, "web1", dst=dst), WEB1, src=dst, by=By.CONTROL)


def test_a_name_subject_means_the_interface(responder, probe, multihomed):
    responder.attach()
    responder.answers(probe.query(IPV6, "web1", dst="2001:db8:1::1", flags=G),
                      address_list(*ETH0[G]), flags=G, by=By.CONTROL)


def test_a_foreign_destination_gets_silence(responder, probe, multihomed):
    responder.attach()
    assert probe.replies_to(*(probe.query(qtype, "fe80::1", dst=dst) for qtype in (NOOP, NAME, 77)
                              for dst in ("fe80::99", "2001:db8::99", "fe80::3", "::1"))) == []


def test_a_foreign_subject_gets_silence(responder, probe, multihomed):
    responder.attach()
    for subject in ("2001:db8::99", "192.0.2.99", "fe80::2", "fe80::3", "::1", "127.0.0.1", "::",
                    "ff02::1", "::ffff:192.0.2.1"):
        responder.ignores(probe.query(NAME, subject), "foreign_subject")


def test_a_link_that_is_down_has_no_addresses(responder, probe, multihomed):
    responder.host.ip("link set eth1 down")
    responder.attach()
    responder.answers(probe.query(IPV4, flags=A), address_list("192.0.2.1", "203.0.113.53"),
                      flags=A)
    responder.ignores(probe.query(NAME, "198.51.100.1"), "foreign_subject")


def test_no_address_is_listed_twice(lab, responder, probe, dual_stack):
    lab.spare_link(responder.host, "eth1", "2001:db8::1/128", "192.0.2.1/32")
    responder.port.add_address("192.0.2.1/25")
    responder.attach()
    responder.answers(probe.query(IPV6, flags=A | G), address_list("2001:db8::1"), flags=A | G)
    responder.answers(probe.query(IPV4, flags=A), address_list("192.0.2.1"), flags=A)


def test_preferred_addresses_come_before_deprecated_ones(responder, probe):
    responder.port.add_address("2001:db8::d1/64 preferred_lft 0", "2001:db8::1/64",
                               "2001:db8::d2/64 preferred_lft 0")
    responder.attach()
    addresses = listed(responder.ask(probe.query(IPV6, "2001:db8::d1", flags=G | L)))
    assert set(addresses[:2]) == {"2001:db8::1", "fe80::1"}
    assert set(addresses[2:]) == {"2001:db8::d1", "2001:db8::d2"}


def test_tentative_and_duplicate_addresses_are_not_ours(responder, probe, server):
    probe.port.add_address("2001:db8::dad/64")
    server.sysctl("net/ipv6/conf/eth0/accept_dad", 1)
    server.sysctl("net/ipv6/conf/eth0/dad_transmits", 1000)
    server.sysctl("net/ipv6/conf/eth0/router_solicitation_delay", 0)
    responder.attach()
    server.ip("address add 2001:db8::dad/64 dev eth0", "address add 2001:db8::7e/64 dev eth0")
    wait_for(lambda: server.ip("address show dadfailed").strip(), "the duplicate to be found")
    responder.port.add_address("2001:db8::1/64")
    responder.wait_until_listed("2001:db8::1")
    responder.answers(probe.query(IPV6, flags=A | G), address_list("2001:db8::1"), flags=A | G)
    for address in "2001:db8::dad", "2001:db8::7e":
        responder.ignores(probe.query(NAME, address), "foreign_subject")
    assert probe.replies_to(probe.query(NOOP, dst="2001:db8::dad"),
                            probe.query(NOOP, dst="2001:db8::7e")) == []


def test_secondaries_are_listed_and_peers_are_not(responder, probe):
    responder.port.add_address("192.0.2.1/24", "192.0.2.11/24", "198.51.100.1 peer 198.51.100.2",
                               "2001:db8::1 peer 2001:db8::2")
    responder.attach()
    responder.answers(probe.query(IPV4, "192.0.2.11"),
                      address_list("192.0.2.1", "192.0.2.11", "198.51.100.1"))
    responder.answers(probe.query(IPV6, flags=G), address_list("2001:db8::1"), flags=G)
    for peer in "198.51.100.2", "2001:db8::2":
        responder.ignores(probe.query(NAME, peer), "foreign_subject")


def test_only_unicast_addresses_are_listed(responder, probe):
    responder.host.ip("address add ff05::1234/128 dev eth0 autojoin",
                      "address add 239.1.2.3/32 dev eth0 autojoin")
    responder.port.add_anycast_address("fe80::a")
    responder.attach()
    responder.answers(probe.query(IPV6, flags=G | S | L | C), address_list("fe80::1"),
                      flags=G | S | L | C)


@pytest.mark.parametrize("qtype, flags, pattern, fit", [
    (IPV6, G, "2001:db8::{:x}", 61), (IPV4, 0, "192.0.2.{}", 153)], ids=["ipv6", "ipv4"])
def test_a_long_list_is_cut_and_marked(responder, probe, qtype, flags, pattern, fit):
    *addresses, extra = [pattern.format(number + 1) for number in range(fit + 1)]
    responder.port.add_address(*addresses)
    responder.attach()
    responder.answers(probe.query(qtype, flags=flags), address_list(*addresses), flags=flags,
                      by=By.EITHER)

    responder.port.add_address(extra)
    responder.wait_until_listed(extra)
    reply = responder.ask(probe.query(qtype, flags=flags), By.EITHER)
    assert reply.flags == flags | T
    assert len(listed(reply)) == len(set(listed(reply)) & {*addresses, extra}) == fit


def test_addresses_are_followed(responder, probe, server):
    responder.attach()
    responder.port.add_address("2001:db8::1/64", "192.0.2.1/24")
    responder.wait_until_listed("192.0.2.1")
    responder.wait_until_listed("2001:db8::1")
    responder.answers(probe.query(IPV4, dst="2001:db8::1"), address_list("192.0.2.1"))

    server.ip("address del 2001:db8::1/64 dev eth0")
    responder.wait_until_listed("2001:db8::1", False)
    responder.answers(probe.query(IPV6, flags=G), flags=G)
    assert probe.replies_to(probe.query(NOOP, dst="2001:db8::1"),
                            probe.query(NAME, "2001:db8::1")) == []


def test_links_and_deprecation_are_followed(lab, responder, probe, server):
    def wait_for_list(*addresses):
        wait_until_equal(lambda: listed(probe.ask(probe.query(IPV6, flags=A | G))), list(addresses))

    responder.port.add_address("2001:db8::1/64")
    responder.attach()
    lab.spare_link(server, "eth1", "2001:db8:1::1/64")
    wait_for_list("2001:db8::1", "2001:db8:1::1")
    server.ip("address change 2001:db8::1/64 dev eth0 preferred_lft 0")
    wait_for_list("2001:db8:1::1", "2001:db8::1")
    server.ip("link del eth1")
    wait_for_list("2001:db8::1")
