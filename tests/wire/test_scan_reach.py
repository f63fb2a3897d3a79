# SPDX-License-Identifier: MIT
"""How far a scan reaches: behind one MAC, into other subnets, and over several links."""

import json
from ipaddress import ip_address

import pytest
from scapy.layers.l2 import ARP

from lib.frames import labels
from lib.imitation import Imitation, conforming
from lib.name_protocols import (MDNS, UdpImitation, answer, is_about, start_daemons,
                                start_zeroconf)
from lib.querier import (SCAN_TIMEOUT, frames_sent, ignore_ping, link_of_hosts, scan,
                         scan_with_warnings, with_one_mac, without_ipv6)
from lib.wait import wait_for, wait_until_equal


def rows(nodes):
    return [(node["name"], *node["ipv6_addresses"], *node["ipv4_addresses"]) for node in nodes]


# Behind an extender

@pytest.mark.parametrize("pings", [True, False])
def test_hosts_with_only_ipv4_each_get_their_row(lab, pings):
    mine, *others = link_of_hosts(lab, "pi", "nas", "desk", "hub", "plain")
    pi, nas, desk, hub, _ = others
    for port in others:
        without_ipv6(port)
    with_one_mac(lab, *others)
    start_daemons(mine, {pi.host: ["avahi-daemon"], nas.host: ["samba"],
                         desk.host: ["systemd-resolved"]})
    start_zeroconf(hub.host, "hub.local", "192.0.2.5")
    if not pings:
        for port in pi, nas, desk, hub:
            ignore_ping(port.host)
    nodes, warnings = scan_with_warnings(mine.host, "--ipv4")
    assert (rows(nodes), warnings) == ([
        ("desk", "192.0.2.4"), ("hub.local", "192.0.2.5"), ("NAS", "192.0.2.3"),
        ("pi.local", "192.0.2.2"), (None, "192.0.2.6")], [])
    assert {node["mac"] for node in nodes} == {pi.mac}


def test_hosts_with_both_families_get_all_their_addresses(lab):
    mine, *others = link_of_hosts(lab, "pi", "desk", "web1", "cam")
    pi, desk, web1, cam = others
    without_ipv6(cam)
    with_one_mac(lab, *others)
    web1.host.attach("--mode", "none")
    start_daemons(mine, {pi.host: ["avahi-daemon"], desk.host: ["systemd-resolved"],
                         cam.host: ["avahi-daemon"]})
    assert rows(scan(mine.host, *SCAN_TIMEOUT, "--ipv4")) == [
        ("cam.local", "192.0.2.5"),
        *((name, f"2001:db8::{number}", f"fe80::{number}", f"192.0.2.{number}")
          for name, number in (("desk", 3), ("pi.local", 2), ("web1", 4)))]


def test_many_hosts_are_all_asked_and_none_gets_the_extenders_own_address(lab):
    mine, port = link_of_hosts(lab, "extender")
    addresses = [f"192.0.2.{number}" for number in range(100, 140)]
    port.add_address(*(f"{address}/24" for address in addresses))
    lab.enter_context(UdpImitation(port, MDNS, lambda asked: [
        answer(asked, labels(f"plug-{address[-3:]}.local") + b"\0")
        for address in addresses if is_about(asked, address)]))
    assert rows(scan(mine.host, *SCAN_TIMEOUT, "--ipv4")) == [
        *((f"plug-{address[-3:]}.local", address) for address in addresses),
        (None, "fe80::2"), (None, "192.0.2.2")]


def test_one_host_with_several_addresses_and_names_keeps_one_row(lab):
    mine, port = link_of_hosts(lab, "files")
    port.add_address("192.0.2.22/24")
    start_daemons(mine, {port.host: ["avahi-daemon", "samba"]})
    assert rows(scan(mine.host, *SCAN_TIMEOUT, "--ipv4")) == [
        ("files.local", "2001:db8::2", "fe80::2", "192.0.2.2", "192.0.2.22")]


# Other subnets

@pytest.mark.parametrize("our_addresses", ["all", "IPv6", "none"])
def test_a_box_is_found_on_its_factory_address(lab, our_addresses):
    mine, box = link_of_hosts(lab, "box")
    without_ipv6(box)
    box.host.ip("address flush dev eth0", "address add 192.168.88.1/24 dev eth0")
    box.host.sysctl("net/ipv4/conf/all/rp_filter", 1)
    if our_addresses != "all":
        mine.host.ip("address delete 192.0.2.1/24 dev eth0")
    if our_addresses == "none":
        without_ipv6(mine)
    with frames_sent(mine) as frames:
        nodes = scan(mine.host, *SCAN_TIMEOUT, "--subnet", "192.168.88.0/30",
                     "--subnet", "10.0.0.9")
    assert [(node["mac"], node["ipv4_addresses"]) for node in nodes] == [
        (box.mac, ["192.168.88.1"])]
    assert {(frame.psrc, frame.pdst) for frame in frames if ARP in frame} == {
        ("0.0.0.0", address) for address in ("192.168.88.1", "192.168.88.2", "10.0.0.9")}
    assert "192.168.88.1" not in mine.host.ip("neighbour") + box.host.ip("neighbour")


def test_such_an_address_joins_its_nodes_row(lab):
    mine, port = link_of_hosts(lab, "box")
    port.add_address("192.168.88.1/24")
    assert rows(scan(mine.host, *SCAN_TIMEOUT, "-4", "--subnet", "192.168.88.0/24")) == [
        (None, "2001:db8::2", "fe80::2", "192.0.2.2", "192.168.88.1")]


@pytest.mark.parametrize("ours, skipped", [("169.254.0.1/16", "169.254.0.0/16"),
                                           ("10.0.0.1/20", "10.0.0.0/20"),
                                           ("192.0.9.9/16", "192.0.0.0/16")])
def test_a_subnet_that_is_too_large_is_skipped_and_the_rest_is_swept(lab, ours, skipped):
    mine, port = link_of_hosts(lab, "printer")
    without_ipv6(port)
    mine.add_address(ours)
    nodes, [warning] = scan_with_warnings(mine.host, "--ipv4")
    assert rows(nodes) == [(None, "192.0.2.2")]
    assert f"warning: eth0: {skipped} is too large" in warning and "--subnet" in warning


def test_a_part_of_such_a_subnet_is_swept_to_its_ends_and_named(lab):
    mine, port = link_of_hosts(lab, "pi")
    without_ipv6(port)
    mine.add_address("169.254.0.1/16")
    port.host.ip("address flush dev eth0", "address add 169.254.7.255/16 dev eth0")
    lab.enter_context(UdpImitation(port, MDNS, lambda asked: [answer(asked, b"\2pi\5local\0")]))
    nodes, warnings = scan_with_warnings(mine.host, "--subnet", "169.254.7.0/24")
    assert (rows(nodes), warnings) == ([("pi.local", "169.254.7.255")], [])


@pytest.mark.parametrize("arguments, words", [
    ("10.0.0.0/8", "the limit is 4096"), ("0.0.0.0/0", "the limit is 4096"),
    ("10.0.0.0/20 --subnet 10.1.0.1", "--subnet 10.1.0.1 is too large"),
    ("2001:db8::/120", "an IPv4 range"), ("192.168.1.20/24", "192.168.1.0/24"), ("box", "'box'"),
    ("224.0.0.0/24", "no addresses of nodes"), ("127.0.0.0/24", "no addresses of nodes"),
    ("10.0.0.0/24 --ni-only", "--ni-only rules out")])
def test_a_bad_range_is_refused(client, arguments, words):
    result = client.nixdp("scan", "--subnet", *arguments.split(), check=False)
    assert (result.returncode, result.stdout) == (2, "") and words in result.stderr


# This host

@pytest.mark.parametrize("has_ipv6", [True, False])
def test_a_node_with_our_address_is_found_and_does_not_get_our_name(lab, has_ipv6):
    mine, port = link_of_hosts(lab, "twin")
    start_daemons(port, {mine.host: ["avahi-daemon"]})
    port.host.ip("address delete 192.0.2.2/24 dev eth0", "address add 192.0.2.1/24 dev eth0")
    if not has_ipv6:
        without_ipv6(port)
    [node], warnings = scan_with_warnings(mine.host, "--ipv4")
    assert (node["mac"], node["name"], node["ipv4_addresses"]) == (port.mac, None, ["192.0.2.1"])
    assert node["conflicts"] == [
        {"type": "address", "value": "192.0.2.1", "others": [], "this_host": True}]
    assert warnings == [
        f"nixdp: warning: the address 192.0.2.1 is claimed by this host, {port.mac}"]


@pytest.mark.parametrize("options", [[], ["--ipv4"], ["--ni-only"]])
def test_our_second_port_on_the_link_is_no_row(lab, options):
    mine, port, second = link_of_hosts(lab, "plain", "spare")
    second.host.ip(f"link set eth0 netns {mine.host.pid} name eth1")
    mine.host.ip("link set eth1 addrgenmode none", "link set eth1 up", *(
        f"address add {address} dev eth1" for address in (
            "fe80::3/64 nodad", "2001:db8::3/64 nodad", "192.0.2.3/24")),
        *(f"neighbour add {address} lladdr {mine.mac} dev eth0"
          for address in ("fe80::1", "192.0.2.1")))
    wait_for(lambda: mine.host.link("eth1")["operstate"] == "UP", "the second port")
    mine.host.nixdp("attach", "eth0", "eth1")
    nodes, warnings = scan_with_warnings(mine.host, *options)
    assert ([node["mac"] for node in nodes], warnings) == ([port.mac], [])


def test_loopback_addresses_in_two_lists_are_no_conflict(lab):
    mine, *others = link_of_hosts(lab, "one", "other")
    for port in others:
        lab.enter_context(Imitation(port, conforming(port.host.name, ["::1"], ["127.0.0.1"])))
    nodes, warnings = scan_with_warnings(mine.host)
    assert warnings == [] and [node["conflicts"] for node in nodes] == [[], []]
    assert nodes[0]["ipv4"] == [{"address": "127.0.0.1", "ttl": None}]
    assert not any(ip_address(address).is_loopback for row in rows(nodes) for address in row[1:])


# Several links

@pytest.fixture
def three_links(lab, server, client):
    """eth0 leads to web1, and lan1 and lan2 each to a host named db."""
    server.attach()
    for name in "lan1", "lan2":
        lab.connect(lab.host("db"), client, names=("eth0", name))[0].host.attach()
    client.ip("link add lan3 type bridge")
    return client


@pytest.mark.parametrize("words, expected", [
    ("lan2 eth0", [("lan2", "db"), ("eth0", "web1")]), ("lan*", [("lan1", "db"), ("lan2", "db")]),
    ("eth0 * eth0", [("eth0", "web1"), ("lan1", "db"), ("lan2", "db")]),
    ("e?h0", [("eth0", "web1")])])
def test_several_links_or_a_pattern(three_links, words, expected):
    result = three_links.nixdp("scan", *SCAN_TIMEOUT, *words.split())
    assert [tuple(line.split()[:2]) for line in result.stdout.splitlines()] == [
        ("IFACE", "NAME"), *expected]
    assert result.stderr == ""
    nodes = json.loads(three_links.nixdp("scan", "--json", *SCAN_TIMEOUT, *words.split()).stdout)
    assert [(node["interface"], node["name"]) for node in nodes] == expected


@pytest.mark.parametrize("words, status", [("lan1 lan2", 1), ("lan*", 0)])
def test_a_link_that_cannot_be_used_does_not_stop_the_others(three_links, words, status):
    three_links.sysctl("net/ipv6/conf/lan2/disable_ipv6", 1)
    result = three_links.nixdp("scan", *SCAN_TIMEOUT, *words.split(), check=False)
    assert result.returncode == status and result.stdout.splitlines()[1].startswith("lan1 ")
    assert "lan2 has no usable IPv6 address: IPv6 is turned off" in result.stderr


def test_too_many_links_are_refused(client):
    client.ip(*(f"link add br{number} up type bridge" for number in range(65)))
    result = client.nixdp("scan", "br*", check=False)
    assert result.returncode == 2 and "the limit of 64 links" in result.stderr


# Causes

COMMANDS = ["scan eth0", "query -W 300 web1%eth0", "query -W 300 ff02::1%eth0",
            "query -W 300 fe80::9%eth0", "resolve -W 300 web1%eth0"]


@pytest.mark.parametrize("change, cause", [
    (lambda lab, port: lab.switch.ip("link set port0 down"), "the link has no carrier"),
    (lambda lab, port: port.host.ip("link set eth0 mtu 1200"), "MTU is below 1280"),
    (lambda lab, port: without_ipv6(port), "IPv6 is turned off")], ids=["carrier", "mtu", "sysctl"])
def test_a_link_that_cannot_be_used_gets_its_true_cause(lab, change, cause):
    [mine] = lab.bridge([lab.host("asker")])
    change(lab, mine)
    wait_until_equal(lambda: mine.host.link("eth0")["operstate"] == "UP", "carrier" not in cause)
    for command in COMMANDS:
        result = mine.host.nixdp(*command.split(), check=False)
        assert result.returncode == 1 and cause in result.stderr, command
        assert "firewall" not in result.stderr


def test_an_empty_link_gets_no_cause(lab):
    [mine] = lab.bridge([lab.host("asker")])
    for command in "scan eth0", "query -W 300 web1", "query -W 300 ff05::9", "resolve -W 300 web1":
        result = mine.host.nixdp(*command.split(), check=False)
        assert result.returncode == 1
        assert not any(word in result.stderr for word in ("firewall", "carrier", "may")), command
