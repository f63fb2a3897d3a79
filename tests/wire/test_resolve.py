# SPDX-License-Identifier: MIT
"""`nixdp resolve` against nixdp. test_daemons.py has the other protocols."""

import pytest

from lib.frames import name_groups
from lib.imitation import Imitation, conforming, freebsd, netbsd
from lib.querier import (LONG_TIMEOUT, drop_invalid, ignore_ping, know_absent_nodes, link_of_hosts,
                         with_capabilities)


def resolve(host, *arguments):
    result = host.run(*with_capabilities("+net_raw"), "resolve", *LONG_TIMEOUT, *arguments)
    assert result.stderr == ""
    return result.stdout


def failure(host, *arguments):
    result = host.nixdp("resolve", *LONG_TIMEOUT, *arguments, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def test_a_link_local_address_comes_with_its_zone_and_works(server, client):
    server.attach()
    assert resolve(client, "WEB1") == "fe80::1%eth0\n"
    assert client.run("ping", "-c1", resolve(client, "web1%eth0").strip()).returncode == 0
    assert "gave no IPv4 address that this host reaches" in failure(client, "-4", "web1")


@pytest.mark.parametrize("pings", [True, False])
def test_the_family_can_be_chosen(lab, pings):
    mine, port = link_of_hosts(lab, "web1")
    port.host.attach("--name", "web1.example.org", "--multicast-delay", 0)
    if not pings:
        ignore_ping(port.host)
    assert [resolve(mine.host, *words.split()) for words in ("web1", "-6 web1.example.org",
                                                             "-4 web1")] == [
        "2001:db8::2\n", "2001:db8::2\n", "192.0.2.2\n"]


def test_an_address_that_would_lead_elsewhere_or_nowhere_is_passed_over(lab):
    """They are another node's, nobody's, ours, one on another link of ours, and a remote one."""
    mine, port, _ = link_of_hosts(lab, "web1", "other")
    lab.spare_link(mine.host, "eth1", "198.51.100.1/24")
    mine.host.ip("route add default via 192.0.2.3")
    lab.enter_context(Imitation(port, conforming(
        "web1", ["2001:db8::3", "2001:db8::99", "2001:db8::1", "::1", "ff02::1"],
        ["192.0.2.3", "192.0.2.99", "192.0.2.1", "198.51.100.2", "203.0.113.1", "192.0.2.2"]),
        name_groups("web1")))
    assert resolve(mine.host, "web1") == "fe80::2%eth0\n"
    assert resolve(mine.host, "-4", "web1") == "192.0.2.2\n"


def test_a_proxied_name_never_gives_the_proxy(lab):
    mine, proxy, printer = link_of_hosts(lab, "router", "printer")
    proxy.host.path("/etc/proxied").write_text("192.0.2.3 printer\n192.0.2.99 gone\n")
    proxy.host.attach("--proxy", "/etc/proxied")
    assert resolve(mine.host, "printer") == "192.0.2.3\n"
    assert "gave no IPv6 address" in failure(mine.host, "-6", "printer")
    assert "gave no address" in failure(mine.host, "gone")

    ignore_ping(printer.host)
    assert resolve(mine.host, "printer") == "192.0.2.3\n"
    printer.host.ip("link set eth0 down")
    assert printer.mac in mine.host.ip("neighbour")
    assert "gave no address" in failure(mine.host, "printer")


def test_an_address_that_two_nodes_have_is_not_given(lab):
    mine, port, other = link_of_hosts(lab, "web1", "other")
    other.add_address("2001:db8::2/64", "192.0.2.2/24")
    port.host.attach()
    assert resolve(mine.host, "web1") == "fe80::2%eth0\n"
    assert "that no other node has" in failure(mine.host, "-4", "web1")


def test_nor_is_any_of_two_clones_with_one_link_local_address(lab):
    mine, *twins = link_of_hosts(lab, "twin", "twin")
    twins[1].host.ip("address delete fe80::3/64 dev eth0")
    twins[1].add_address("fe80::2/64")
    for port in twins:
        port.host.attach()
    assert "that no other node has" in failure(mine.host, "twin")


def test_a_second_link_local_address_is_no_second_node(ports, server, client):
    ports[0].add_address("fe80::eeee/64")
    server.attach("--qtypes", "name")
    assert resolve(client, "web1") in ("fe80::1%eth0\n", "fe80::eeee%eth0\n")


@pytest.mark.parametrize("responder", [freebsd("netbox.lan", []), netbsd("netbox")])
def test_a_responder_that_lists_no_address(imitate, client, responder):
    imitate(responder, name_groups("netbox"))
    assert resolve(client, "NetBox") == "fe80::1%eth0\n"


@pytest.mark.parametrize("behind_firewall", [False, True])
def test_two_nodes_with_the_name(lab, behind_firewall):
    """Clones have their addresses in common too. A large table takes a while to ask."""
    mine, *twins = link_of_hosts(lab, "twin", "twin")
    know_absent_nodes(mine.host, "fe80::1:0", 600)
    for port in twins:
        port.add_address("192.0.2.77/24")
        port.host.attach()
    if behind_firewall:
        drop_invalid(mine.host)
    assert "several nodes answer for twin: fe80::2%eth0 by NI, fe80::3%eth0 by NI\n" in failure(
        mine.host, "twin")


def test_on_two_links_it_is_one_node_if_the_addresses_say_so(lab, dual_stack, server, client):
    for number, port in enumerate(lab.connect(server, client, names=("eth1", "eth1")), 1):
        port.add_address(f"198.51.100.{number}/24")
    server.nixdp("attach", "eth0", "eth1")
    assert resolve(client, "web1") == "2001:db8::1\n"
    assert resolve(client, "-4", "-I", "eth1", "web1") == "198.51.100.1\n"
    assert resolve(server, "web1") == "2001:db8::1\n"

    namesake, _ = lab.connect(lab.host("web1"), client, names=("eth0", "eth2"))
    namesake.host.attach()
    assert "choose a link with -I" in failure(client, "web1")
    assert resolve(client, "web1%eth2") == f"{namesake.link_local}%eth2\n"


def test_no_node_has_the_name(server, client):
    server.attach()
    assert "found no node named db1 by NI, mDNS, LLMNR or NetBIOS on eth0" in failure(
        client, "--timeout", 600, "db1")


def test_a_refusal_gives_no_address(server, client):
    server.attach("--deny", "fe80::2")
    assert "fe80::1%eth0 replied about web1, but gave no name" in failure(client, "web1")


@pytest.mark.parametrize("arguments, words", [
    ("", "give one name"), ("a b", "give one name"), ("-4 -6 a", "-4 or -6"), ("a..b", "empty"),
    ("192.0.2.1", "is an address"), ("fe80::1", "is an address"), ("ff02::1", "is an address"),
    ("--timeout 0 a", "--timeout"), ("--nope a", "unknown option")])
def test_wrong_usage(client, arguments, words):
    result = client.nixdp("resolve", *arguments.split(), check=False)
    assert (result.returncode, result.stdout) == (2, "") and words in result.stderr
