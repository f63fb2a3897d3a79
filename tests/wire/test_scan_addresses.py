# SPDX-License-Identifier: MIT
"""Which addresses a scan finds, whose it takes them for, and when two nodes claim one."""

from ipaddress import ip_network

import pytest
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import ARP

from lib.imitation import Imitation, conforming
from lib.querier import (SCAN_TIMEOUT, frames_sent, ignore_ping, know_absent_nodes, link_of_hosts,
                         scan, scan_with_warnings, seen, with_one_mac, without_ipv6)


def swept(frames):
    return [frame for frame in frames if ARP in frame and frame[ARP].op == 1]


# Joining

def test_one_echo_from_each_prefix_shows_global_addresses(lab):
    mine, port = link_of_hosts(lab, "plain")
    mine.add_address("fd00::1/64", "fd00::11/64")
    mine.add_temporary_address("2001:db8:1::1")
    port.add_address("fd00::2/64", "2001:db8:1::2/64")
    with frames_sent(mine) as frames:
        [node] = scan(mine.host, *SCAN_TIMEOUT)
    assert seen(node) == ["2001:db8::2", "2001:db8:1::2", "fd00::2", "fe80::2"]
    assert (node["ipv6"], node["status"]) == ([], "echo-only")
    assert {frame[IPv6].src for frame in frames if ICMPv6EchoRequest in frame} == {
        "fe80::1", "2001:db8::1", "2001:db8:1::1", "fd00::1"}
    assert swept(frames) == []


def test_also_of_a_node_that_need_not_ask_for_our_mac(lab):
    mine, port = link_of_hosts(lab, "plain")
    port.host.ip(f"neighbour add 2001:db8::1 lladdr {mine.mac} dev eth0")
    assert [seen(node) for node in scan(mine.host, *SCAN_TIMEOUT)] == [["2001:db8::2", "fe80::2"]]


@pytest.mark.parametrize("pings", [True, False])
def test_the_neighbour_tables_are_joined_but_for_what_is_out_of_date(lab, pings):
    mine, port = link_of_hosts(lab, "plain")
    if not pings:
        ignore_ping(port.host)
    mine.host.ip(*(f"neighbour add {address} lladdr {port.mac} dev eth0 nud stale" for address in (
        "fe80::2", "2001:db8::2", "192.0.2.2", "2001:db8::77", "192.0.2.77", "203.0.113.1")),
        "neighbour add 192.0.2.99 lladdr 02:00:00:00:00:99 dev eth0 nud stale")
    [node] = scan(mine.host, *SCAN_TIMEOUT)
    assert (seen(node), node["present"]) == (["2001:db8::2", "fe80::2", "192.0.2.2"], True)
    assert node["unconfirmed"] == ["2001:db8::77", "192.0.2.77", "203.0.113.1"]


def test_a_node_that_has_left_keeps_its_one_address(client):
    client.ip("address add 192.0.2.2/24 dev eth0", *(
        f"neighbour add {address} lladdr 02:00:00:00:00:99 dev eth0"
        for address in ("fe80::99", "192.0.2.99")))
    assert client.nixdp("scan").stdout.splitlines()[-1].split() == [
        "(no", "answer)", "fe80::99", "02:00:00:00:00:99", "-", "192.0.2.99", "-", "(local)"]


def test_a_second_link_local_address_gets_no_row_of_its_own(ports, client):
    ports[0].add_address("fe80::eeee/64")
    assert [seen(node) for node in scan(client, *SCAN_TIMEOUT)] == [["fe80::1", "fe80::eeee"]]


def test_a_responder_has_one_row_without_its_temporary_address(lab):
    mine, port = link_of_hosts(lab, "web1")
    mine.add_address("2001:db8:1::1/64")
    temporary = port.add_temporary_address("2001:db8:1::2")
    port.host.attach()
    result = mine.host.nixdp("scan", "--json", *SCAN_TIMEOUT)
    assert temporary in mine.host.ip("neighbour") and temporary not in result.stdout
    assert (result.stdout.count('"mac"'), result.stderr) == (1, "")


def test_a_responder_that_keeps_its_addresses_to_itself_has_one_row(dual_stack, server, client):
    server.attach("--qtypes", "name")
    nodes, warnings = scan_with_warnings(client)
    assert ([(node["names"], seen(node)) for node in nodes], warnings) == (
        [(["web1"], ["2001:db8::1", "fe80::1", "192.0.2.1"])], [])


@pytest.mark.parametrize("own_address", [True, False])
@pytest.mark.parametrize("options", [[], ["--ipv4"]])
def test_a_proxying_router_gets_only_its_own_addresses(lab, options, own_address):
    mine, router = link_of_hosts(lab, "router")
    inner, far = lab.connect(router.host, lab.host("far"), names=("eth1", "eth0"))
    far.add_address("192.0.2.50/32", "2001:db8::50/128")
    inner.add_address("198.51.100.1/32")
    far.host.ip("route add default via 198.51.100.1 dev eth0 onlink",
                f"route add default via {inner.link_local} dev eth0")
    for key in ("ipv4/ip_forward", "ipv6/conf/all/forwarding", "ipv4/conf/eth0/proxy_arp",
                "ipv6/conf/eth0/proxy_ndp"):
        router.host.sysctl(f"net/{key}", 1)
    for family in "ipv4", "ipv6":
        router.host.sysctl(f"net/{family}/neigh/eth0/proxy_delay", 0)
    router.host.ip("route add 192.0.2.50 dev eth1", "route add 2001:db8::50 dev eth1",
                   "neighbour add proxy 2001:db8::50 dev eth0")
    if not own_address:
        router.host.ip("address delete 192.0.2.2/24 dev eth0", "route add 192.0.2.1 dev eth0")
    for address in "192.0.2.50", "2001:db8::50":
        mine.host.run("ping", "-c1", address)
    [node], warnings = scan_with_warnings(mine.host, *options)
    assert seen(node) == ["2001:db8::2", "fe80::2", *["192.0.2.2"][:own_address]]
    assert node["unconfirmed"] == ["2001:db8::50", "192.0.2.50"]
    assert [f"{router.mac} answers ARP for 192.0.2.50," in line for line in warnings] == [
        True] * len(options)


def test_a_proxy_for_a_whole_subnet_does_not_fill_the_neighbour_table(lab):
    mine, router = link_of_hosts(lab, "router")
    lab.spare_link(router.host, "eth1")
    router.host.ip("route add 192.0.2.128/25 dev eth1")
    for key, value in ("ip_forward", 1), ("conf/eth0/proxy_arp", 1), ("neigh/eth0/proxy_delay", 0):
        router.host.sysctl(f"net/ipv4/{key}", value)
    [node], [warning] = scan_with_warnings(mine.host, "--ipv4")
    assert (node["seen_ipv4"], len(node["unconfirmed"])) == (["192.0.2.2"], 127)
    assert "192.0.2.128 and 126 more" in warning
    assert mine.host.ip("neighbour").count("192.0.2.") < 32


def test_nodes_that_share_a_mac_do_not_get_each_others_addresses(lab):
    mine, one, other = link_of_hosts(lab, "one", "other")
    with_one_mac(lab, one, other)
    one.host.attach("--mode", "none")
    assert [(node["name"], seen(node)) for node in scan(mine.host, *SCAN_TIMEOUT, "--ipv4")] == [
        ("one", ["2001:db8::2", "fe80::2", "192.0.2.2"]), (None, ["fe80::3"]),
        (None, ["192.0.2.3"])]


def test_too_many_prefixes_are_reported(ports, client):
    ports[1].add_address(*(f"2001:db8:{number}::2/64" for number in range(17)))
    [warning] = scan_with_warnings(client)[1]
    assert "too many IPv6 prefixes" in warning


@pytest.mark.parametrize("first, count, options, words", [
    ("fe80::1:0", 400, [], "global addresses may be missing"),
    ("10.0.0.10", 800, ["--ipv4"], "some IPv4 addresses were not asked for a name"),
    ("10.1.0.0", 16400, [], "the limit is 16384")])
def test_so_are_too_many_neighbours(ports, client, first, count, options, words):
    ports[1].add_address("2001:db8::2/64", "10.0.0.2/22")
    know_absent_nodes(client, first, count)
    [warning] = scan_with_warnings(client, *options)[1]
    assert words in warning


# The sweep

def test_the_sweep_covers_each_subnet_once_and_is_paced(lab):
    """Load only stretches the time, so a lower bound is safe."""
    mine, printer, shy = link_of_hosts(lab, "printer", "shy")
    mine.add_address("192.0.2.9/28", "198.51.100.0/31", "203.0.113.1/32")
    for port in printer, shy:
        without_ipv6(port)
    printer.add_address("198.51.100.1/31")
    ignore_ping(shy.host)
    with frames_sent(mine) as frames:
        table = mine.host.nixdp("scan", "--ipv4", *SCAN_TIMEOUT).stdout
    assert [line.split()[:6] for line in table.splitlines()[1:]] == [
        ["(IPv4", "only)", "-", printer.mac, "-", "192.0.2.2,198.51.100.1"],
        ["(IPv4", "only)", "-", shy.mac, "-", "192.0.2.3"]]
    requests = swept(frames)
    hosts = set(map(str, ip_network("192.0.2.0/24").hosts())) - {"192.0.2.1", "192.0.2.9"}
    assert {(frame.psrc, frame.pdst) for frame in requests} == {
        ("198.51.100.0", "198.51.100.1"), *(("192.0.2.1", host) for host in hosts),
        *(("0.0.0.0", own) for own in ("192.0.2.1", "192.0.2.9", "198.51.100.0", "203.0.113.1"))}
    assert sum(frame.pdst == "192.0.2.5" for frame in requests) == 2
    assert requests[-1].time - requests[0].time > (2 * len(hosts) - 40) / 1000


def test_it_needs_no_ipv6(lab):
    mine, port = link_of_hosts(lab, "plain")
    without_ipv6(mine)
    result = mine.host.nixdp("scan", "--ipv4", *SCAN_TIMEOUT)
    assert f"{port.mac}  -     192.0.2.2" in result.stdout and "only IPv4" in result.stderr


def test_a_device_stacked_on_the_link_has_its_own_subnet(lab, dual_stack, ports, client):
    for number, port in enumerate(ports, 1):
        port.host.ip(f"link add inner link eth0 address 02:00:00:00:01:0{number} up type macvlan",
                     f"address add 198.51.100.{number}/24 dev inner")
        port.host.sysctl("net/ipv4/conf/all/arp_ignore", 1)
    assert [node["seen_ipv4"] for node in scan(client, *SCAN_TIMEOUT, "--ipv4")
            if node["seen_ipv4"]] == [["192.0.2.1"]]


@pytest.mark.parametrize("subnets, words", [
    ([], "eth0 has no IPv4 subnet"), (["192.0.2.2/32"], "eth0 has no IPv4 subnet"),
    (["10.0.0.1/8"], "10.0.0.0/8 is too large to sweep: the limit is 4096 addresses"),
    (["10.0.0.1/0"], "0.0.0.0/0 is too large"), (["10.0.0.1/19"], "10.0.0.0/19 is too large")])
def test_a_sweep_that_cannot_be_made_sends_nothing(ports, client, subnets, words):
    ports[1].add_address(*subnets)
    with frames_sent(ports[1]) as frames:
        result = client.nixdp("scan", "--ipv4", check=False)
    assert (result.returncode, result.stdout) == (1, "") and words in result.stderr
    assert not [frame for frame in frames if ARP in frame or ICMPv6EchoRequest in frame]


def test_a_link_without_arp_is_not_swept(client):
    client.ip("tuntap add tun0 mode tun", "link set tun0 up", "address add 10.0.0.1/24 dev tun0")
    result = client.nixdp("scan", "--ipv4", "tun0", check=False)
    assert result.returncode == 1 and "tun0 has no ARP" in result.stderr


# Conflicts

@pytest.mark.parametrize("address", ["192.0.2.2/24", "2001:db8::2/64", "fe80::2/64"])
@pytest.mark.parametrize("responds", [False, True])
def test_two_nodes_with_one_address(lab, address, responds):
    mine, one, other = link_of_hosts(lab, "one", "other")
    other.host.ip(f"address delete {address.replace('2/', '3/')} dev eth0")
    other.add_address(address)
    if responds:
        one.host.attach("--mode", "none")
    nodes, warnings = scan_with_warnings(mine.host, "--ipv4")
    [warning] = warnings
    assert f"the address {address.partition('/')[0]} is claimed by {one.mac}" in warning
    assert other.mac in warning and {node["mac"] for node in nodes} == {one.mac, other.mac}


def test_two_responders_with_one_name_or_address(lab):
    mine, *others = lab.bridge([lab.host(f"host{number}") for number in range(5)])
    for port, name in zip(others, ["WEB1", "web1.a.org", "db.a.org", "db.b.org"]):
        lab.enter_context(Imitation(port, conforming(name, ipv4=["172.17.0.1"][:"db" in name])))
    names = "nixdp: warning: the name WEB1 is claimed by {} (fe80::2), {} (fe80::3)".format(
        *(port.mac for port in others))
    assert scan_with_warnings(mine.host)[1] == [
        names, "nixdp: warning: the address 172.17.0.1 is claimed by "
        f"{others[2].mac} (fe80::4), {others[3].mac} (fe80::5)"]
    assert scan_with_warnings(mine.host, "--all-interfaces")[1] == [names]


def test_the_warnings_are_bounded(lab):
    mine, *others = lab.bridge([lab.host(f"host{number}") for number in range(6)])
    for port in others:
        lab.enter_context(Imitation(port, conforming(
            port.host.name, ipv4=[f"192.0.2.{number}" for number in range(25)])))
    *warnings, rest = scan_with_warnings(mine.host)[1]
    assert len(warnings) == 20 and all(line.endswith(" and more") for line in warnings)
    assert "5 more names or addresses" in rest
