# SPDX-License-Identifier: MIT
"""`nixdp scan` on small links of imitated responders and plain hosts."""

import socket
import time
from pathlib import Path

import pytest
from scapy.layers.inet6 import ICMPv6ND_NA

from lib.frames import IPV6, NAME, QUERY, REFUSED, ttl
from lib.imitation import Imitation, answering, conforming, macos, replying
from lib.querier import SCAN_TIMEOUT, addresses, frames_sent, scan, with_capabilities
from lib.wait import wait_for

NEIGHBOR_ADVERTISEMENT = 136
ICMPV6_OFFSET = 54


def unicast_only(behaviour):
    """As if its reply to the multicast query were delayed for too long."""
    return lambda asked: [] if asked.via_group else behaviour(asked)


def link_of(lab, *behaviours):
    """The scanning host at fe80::1, and the ports of the others. None makes a plain host."""
    mine, *others = lab.bridge([lab.host(f"host{n}") for n in range(len(behaviours) + 1)])
    for port, behaviour in zip(others, behaviours):
        if behaviour:
            lab.enter_context(Imitation(port, unicast_only(behaviour)))
    return mine.host, others


def test_the_table_is_sorted_and_aligned_and_lists_every_kind_of_node(lab):
    client, _ = link_of(
        lab,
        None,
        conforming("web10", ["fe80::3", "2001:db8::a"], [f"192.0.2.{n}" for n in range(1, 6)]),
        conforming("Web2.example.org", ["fe80::4"], ["192.0.2.20"]),
        replying(REFUSED),
        macos("mac-1.local", ["2001:db8::6"]),
        answering({NAME: ttl() + b"\x0a" + "日本\x1b[0m".encode() + b"\0\0"}),
        answering({NAME: ttl()}))
    client.ip("neighbour add fe80::99 lladdr 02:00:00:00:00:99 dev eth0 nud stale")
    result = client.run(*with_capabilities("+net_raw"), "scan", *SCAN_TIMEOUT, "eth0")
    assert result.stdout == r"""
NAME              LINK-LOCAL  MAC                IPV6         IPV4                              VIA  VENDOR
mac-1.local       fe80::6     02:00:00:00:00:06  2001:db8::6  -                                 NI   (local)
Web2.example.org  fe80::4     02:00:00:00:00:04  -            192.0.2.20                        NI   (local)
web10             fe80::3     02:00:00:00:00:03  2001:db8::a  192.0.2.1,192.0.2.2,192.0.2.3,+2  NI   (local)
日本\x1b[0m       fe80::7     02:00:00:00:00:07  -            -                                 NI   (local)
(no NI)           fe80::2     02:00:00:00:00:02  -            -                                 -    (local)
(query refused)   fe80::5     02:00:00:00:00:05  -            -                                 -    (local)
(no name)         fe80::8     02:00:00:00:00:08  -            -                                 -    (local)
(no answer)       fe80::99    02:00:00:00:00:99  -            -                                 -    (local)
"""[1:]  # noqa: E501
    assert result.stderr == ""


def test_json_tells_the_kinds_apart(lab):
    client, _ = link_of(lab, conforming("web1", ["2001:db8::2"]), None, replying(REFUSED))
    assert [(node["address"], node["status"], node["names"], addresses(node))
            for node in scan(client, *SCAN_TIMEOUT)] == [
        ("fe80::2", "answered", ["web1"], ["2001:db8::2"]),
        ("fe80::3", "echo-only", [], []),
        ("fe80::4", "refused", [], [])]


def test_a_node_that_drops_name_queries_is_still_asked_for_addresses(lab):
    web1 = conforming("web1", ["2001:db8::2"])
    client, _ = link_of(lab, lambda asked: web1(asked) if asked.query.qtype == IPV6 else [])
    assert [addresses(node) for node in scan(client, *SCAN_TIMEOUT)] == [["2001:db8::2"]]


def test_a_node_that_ignores_ping_is_found_in_the_neighbour_table(lab, ports, server, client):
    server.sysctl("net/ipv6/icmp/echo_ignore_all", 1)
    lab.enter_context(Imitation(ports[0], unicast_only(conforming("web1"))))
    assert [node["names"] for node in scan(client, *SCAN_TIMEOUT)] == [["web1"]]


def test_a_neighbour_known_by_a_global_address_is_asked_from_a_link_local_one(lab, ports, client):
    for number, port in enumerate(ports, 1):
        port.add_address(f"2001:db8::{number}/64")
    ports[0].host.sysctl("net/ipv6/icmp/echo_ignore_all", 1)
    client.ip("neighbour delete fe80::1 dev eth0")
    lab.enter_context(Imitation(ports[0], unicast_only(macos("mac", []))))
    [node] = [node for node in scan(client, *SCAN_TIMEOUT) if node["names"] == ["mac"]
              and node["address"] == "2001:db8::1"]
    assert node["mac"] == ports[0].mac


def test_a_node_with_several_addresses_in_the_neighbour_table_has_one_row(lab, ports, client):
    ports[0].add_address("2001:db8::1/64", "fe80::1:1/64", "2001:db8::7e57/64")
    ports[1].add_address("2001:db8::2/64")
    web1 = conforming("web1", ["fe80::1", "fe80::1:1", "2001:db8::1"])
    lab.enter_context(Imitation(
        ports[0], lambda asked: [] if asked.destination.endswith("7e57") else web1(asked)))
    assert [node["address"] for node in scan(client, *SCAN_TIMEOUT)] == ["fe80::1"]


def test_wait_finds_a_node_that_only_answers_the_multicast_query_late(lab):
    def late(asked):
        if asked.via_group:
            time.sleep(3)
        return conforming("shy")(asked)
    client, [port] = link_of(lab, None)
    port.host.sysctl("net/ipv6/icmp/echo_ignore_all", 1)
    lab.enter_context(Imitation(port, late))
    assert [node["names"] for node in scan(client, "--wait")] == [["shy"]]


def test_a_node_found_by_luck_prompts_a_warning(lab):
    client, [port] = link_of(lab, None)
    port.host.sysctl("net/ipv6/icmp/echo_ignore_all", 1)
    lab.enter_context(Imitation(port, conforming("shy")))
    result = client.nixdp("scan", *SCAN_TIMEOUT, "eth0")
    assert "shy" in result.stdout and "--wait may find more" in result.stderr


def test_a_node_whose_solicitations_are_lost_is_found(lab):
    client, [port] = link_of(lab, conforming("web1"))
    # It now asks a daemon, of which there is none, and sends no solicitation at all.
    port.host.sysctl("net/ipv6/neigh/eth0/app_solicit", 10)
    port.host.sysctl("net/ipv6/neigh/eth0/mcast_solicit", 0)
    assert [node["names"] for node in scan(client, *SCAN_TIMEOUT)] == [["web1"]]


@pytest.mark.parametrize("forwarding", [0, 1])
def test_the_advertisement_says_truly_whether_we_route(server, client, forwarding):
    client.sysctl("net/ipv6/conf/eth0/forwarding", forwarding)
    listener = server.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    scan(client)
    while (message := listener.recv(2048))[0] != NEIGHBOR_ADVERTISEMENT:
        pass
    advert = ICMPv6ND_NA(message)
    assert (advert.R, advert.S, advert.O) == (forwarding, 0, 0)
    assert (advert.tgt, advert.lladdr) == ("fe80::2", "02:00:00:00:00:02")


def test_queries_are_paced(ports, client):
    """Load only stretches the time, so a lower bound is safe."""
    count, burst, per_second = 100, 16, 2000
    client.ip(*(f"neighbour add fe80::1:{n} lladdr 02:00:00:00:00:01 dev eth0"
                for n in range(count)))
    with frames_sent(ports[1]) as frames:
        scan(client)
    times = [frame.time for frame in frames if bytes(frame)[ICMPV6_OFFSET] == QUERY][:count]
    assert len(times) == count
    assert times[-1] - times[0] > (count - 2 * burst) / per_second


def test_without_an_interface_it_takes_the_only_link_or_lists_them(lab, client):
    client.ip("link add idle type bridge", "address add 192.0.2.2/24 dev idle")
    assert "fe80::1 " in client.nixdp("scan").stdout
    lab.spare_link(client, "eth1")
    result = client.nixdp("scan", check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert "name one interface: eth0, eth1" in result.stderr


def test_json_has_every_field(dual_stack, server, client):
    server.attach()
    [node] = scan(client, *SCAN_TIMEOUT, "--ipv4")
    assert node.pop("rtt_ms") > 0
    assert node == {
        "address": "fe80::1", "interface": "eth0", "mac": "02:00:00:00:00:01",
        "status": "answered", "error": None, "responder": "fe80::1", "proxy": None,
        "names": ["web1"], "name_ttl": None, "ipv4": [{"address": "192.0.2.1", "ttl": None}],
        "ipv6": [{"address": "2001:db8::1", "ttl": None}, {"address": "fe80::1", "ttl": None}],
        "outcomes": {"name": "answered", "ipv6": "answered", "ipv4": "answered"}, "qtypes": [],
        "truncated": [], "name": "web1", "name_source": "ni", "other_names": {}, "present": True,
        "seen_ipv6": ["2001:db8::1", "fe80::1"], "seen_ipv4": ["192.0.2.1"], "unconfirmed": [],
        "vendor": None, "mac_local": True, "conflicts": [], "ipv4_addresses": ["192.0.2.1"],
        "ipv6_addresses": ["2001:db8::1", "fe80::1"]}


def test_no_capability_is_kept(dual_stack, imitate, client):
    peer = imitate(lambda asked: [])
    process = client.spawn(*with_capabilities("+net_raw"), "scan", "--ipv4", "--wait")
    wait_for(lambda: peer.asked, "a query")
    assert "CapPrm:\t0000000000000000" in Path(f"/proc/{process.pid}/status").read_text()
    result = client.run(*with_capabilities(), "scan", "--ipv4", check=False)
    assert result.returncode == 1 and "CAP_NET_RAW" in result.stderr


@pytest.mark.parametrize("flag", ["--w", "--wa"])
def test_what_was_short_for_wait_still_is(lab, flag):
    client, _ = link_of(lab)
    assert "eth9: no such" in client.nixdp("scan", flag, "eth9", check=False).stderr


def test_an_empty_link(lab):
    client, _ = link_of(lab)
    result = client.nixdp("scan", "--json", "eth0", check=False)
    assert (result.returncode, result.stdout) == (1, "[]\n") and "--wait" in result.stderr


@pytest.mark.parametrize("change, arguments, status, words", [
    ([], ["eth0", "eth1"], 1, "eth1: no such interface"),
    ([], ["wl*"], 1, "'wl*' matches no link that is up"),
    ([], ["--json", "--csv"], 2, "not both"),
    (["link set eth0 down"], [], 1, "no interface is up"),
    ([], ["--ipv4", "--ni-only"], 2, "--ni-only rules out"),
    ([], ["eth0", "--timeout", "soon"], 2, "--timeout"),
    ([], ["eth9"], 1, "eth9: no such interface"),
    (["link set eth0 down"], ["eth0"], 1, "eth0 is down"),
    (["address flush dev eth0"], ["eth0"], 1, "no usable IPv6 address"),
    (["link add br0 type bridge", "link set eth0 master br0"], ["eth0"], 1, "ask on br0 instead"),
])
def test_errors_name_their_cause(client, change, arguments, status, words):
    client.ip(*change)
    result = client.nixdp("scan", *arguments, check=False)
    assert (result.returncode, result.stdout) == (status, "") and words in result.stderr
