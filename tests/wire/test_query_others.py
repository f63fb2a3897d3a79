# SPDX-License-Identifier: MIT
"""`nixdp query` against imitations of ninfod and the BSDs, and from behind a firewall."""

import json
import re

import pytest

from lib.frames import A, NAME, REFUSED, address_list, dns_name, name_groups, ttl
from lib.host import ROOT
from lib.imitation import (Imitation, answering, conforming, counted, freebsd, macos, netbsd,
                           ninfod, replying)
from lib.querier import (LONG_TIMEOUT, SCAN_TIMEOUT, addresses, drop_invalid, firewall, ignore_ping,
                         lines, link_of_hosts, query, query_one)

SERVER = "fe80::1%eth0"


def test_ninfod(imitate, client):
    imitate(ninfod("web1.example.org", ["2001:db8::1"], ["192.0.2.1"]), name_groups("web1")[2:])
    node = query_one(client, "--all-interfaces", "web1")
    assert (node["names"], addresses(node)) == (["web1.example.org"], ["2001:db8::1", "192.0.2.1"])


@pytest.mark.parametrize("target", [[SERVER], ["web1"], ["--timeout", 2000, "ff02::1%eth0"]])
def test_freebsd(imitate, client, target):
    imitate(freebsd("web1.lan", ["2001:db8::1"]), name_groups("web1")[1:2])
    node = query_one(client, *target)
    assert (node["names"], addresses(node), node["proxy"]) == (["web1.lan"], ["2001:db8::1"], None)


def test_freebsd_drops_a_global_source(imitate, dual_stack, client):
    imitate(freebsd("web1.lan", []))
    result = client.nixdp("query", "--timeout", 1500, "2001:db8::1", check=False)
    assert result.returncode == 1 and "global source" in result.stderr
    node = query_one(client, "-I", "eth0", "--source", "fe80::2", "2001:db8::1")
    assert node["names"] == ["web1.lan"]


@pytest.mark.parametrize("name", ["mac", "mac-1.local", "mac-mini.local", "mac-mini.example.org"])
def test_a_name_in_place_of_ipv4_addresses_is_not_printed_as_addresses(imitate, client, name):
    imitate(macos(name, ["2001:db8::1"]))
    assert lines(client, SERVER)[:3] == [
        f"  name    {name}", "  ipv6    2001:db8::1",
        "  ipv4    (not supported: the node sent its name instead)"]
    node = query_one(client, "--type", "ipv4", SERVER, check=False)
    assert (node["outcomes"], node["ipv4"]) == ({"ipv4": "name-instead"}, [])


def test_an_address_that_spells_a_name_is_still_an_address(imitate, client):
    assert address_list("3.109.97.99") == counted("mac")
    imitate(conforming("web1", ipv4=["3.109.97.99"]))
    assert addresses(query_one(client, "--type", "ipv4", SERVER)) == ["3.109.97.99"]


@pytest.mark.parametrize("qtypes", ["name,ipv4", "ipv4"])
def test_such_an_address_is_not_printed_as_a_name_too(ports, server, client, qtypes):
    assert address_list("3.120.45.67") == counted("x-C")
    ports[0].add_address("3.120.45.67/32")
    server.attach("--qtypes", qtypes)
    assert lines(client, "--type", "ipv4", SERVER) == ["  ipv4    3.120.45.67",
                                                       "  mac     02:00:00:00:00:01"]


@pytest.mark.parametrize("responder", [ninfod("netbox.lan", ["2001:db8::1"], []),
                                       freebsd("netbox.lan", ["2001:db8::1"]),
                                       netbsd("NetBox.lan", ["2001:db8::1"])])
@pytest.mark.parametrize("target", [["NETBOX"], ["netbox.lan"], ["--subject", "NETBOX", SERVER],
                                    ["--subject", "NETBOX", "ff02::1%eth0"]])
def test_a_name_is_found_however_its_owner_compares(imitate, client, responder, target):
    imitate(responder, name_groups("netbox")[1:2])
    node = query_one(client, *target)
    assert ([name.lower() for name in node["names"]], addresses(node), node["proxy"]) == (
        ["netbox.lan"], ["2001:db8::1"], None)


def test_also_if_it_ignores_ping_and_is_no_known_neighbour(lab):
    mine, port = link_of_hosts(lab, "netbox")
    ignore_ping(port.host)
    lab.enter_context(Imitation(port, freebsd("netbox", []), name_groups("netbox")))
    assert query_one(mine.host, "NetBox")["names"] == ["netbox"]


@pytest.mark.parametrize("data, outcome", [(counted("web1.lan"), "name-instead"),
                                           (b"", "answered")])
@pytest.mark.parametrize("target", [["web1"], ["--subject", "web1", SERVER]])
def test_freebsd_does_not_seem_to_refuse_ipv4(imitate, client, data, outcome, target):
    imitate(freebsd("web1.lan", ["2001:db8::1"], data), name_groups("web1"))
    result = client.nixdp("query", *LONG_TIMEOUT, "--json", *target)
    [node] = json.loads(result.stdout)
    assert (node["outcomes"]["ipv4"], node["ipv4"], result.stderr) == (outcome, [], "")


def test_a_true_refusal_by_name_stays_one(server, client):
    server.attach("--qtypes", "name")
    assert query_one(client, "web1")["outcomes"] == {
        "name": "answered", "ipv6": "refused", "ipv4": "refused"}


@pytest.mark.parametrize("types, status", [("ipv6", "unhelpful"), ("name,ipv6", "answered")])
def test_netbsd_is_not_said_to_run_no_responder(imitate, client, types, status):
    imitate(netbsd("web1"))
    result = client.nixdp("query", *SCAN_TIMEOUT, "--json", "--type", types, SERVER, check=False)
    [node] = json.loads(result.stdout)
    assert (node["status"], node["outcomes"]["ipv6"]) == (status, "no-answer")
    [hint] = result.stderr.splitlines()
    assert "it does run a responder" in hint


@pytest.mark.parametrize("target", [SERVER, "web1"])
def test_netbsd_is_asked_again_with_the_a_flag(imitate, client, target):
    imitate(netbsd("web1", ["fe80::1", "2001:db8::1"]), name_groups("web1"))
    result = client.nixdp("query", *LONG_TIMEOUT, "--type", "ipv6", "--json", target)
    assert addresses(json.loads(result.stdout)[0]) == ["fe80::1", "2001:db8::1"]
    assert "all its interfaces" in result.stderr


def test_a_list_that_may_well_be_empty_is_not_widened(imitate, client):
    peer = imitate(netbsd("web1", ["2001:db8::1"]))
    result = client.nixdp("query", *LONG_TIMEOUT, "--type", "ipv6", "--scope", "global", SERVER)
    assert "ipv6    (none)" in result.stdout and "--all-interfaces" in result.stderr
    assert not any(asked.query.flags & A for asked in peer.asked)


def test_a_hint_does_not_speak_of_a_ping_that_was_never_sent(client):
    result = client.nixdp("query", "--timeout", 100, SERVER, check=False)
    assert result.returncode == 1 and "too short to try ping" in result.stderr


# A firewall on the asking host

@pytest.mark.parametrize("known_as", [None, "fe80::2", "2001:db8::2"])
def test_a_name_is_found_among_the_neighbours(lab, known_as):
    """A member that does not know our MAC enters our table by asking for it."""
    mine, web1, other = link_of_hosts(lab, "web1", "other")
    for port in web1, other:
        port.host.attach("--multicast-delay", 0)
    if known_as:
        web1.host.ip(f"neighbour add fe80::1 lladdr {mine.mac} dev eth0")
        mine.host.ip(f"neighbour add {known_as} lladdr {web1.mac} dev eth0",
                     f"neighbour add fe80::3 lladdr {other.mac} dev eth0")
    drop_invalid(mine.host)
    node = query_one(mine.host, "web1")
    assert (node["names"], node["mac"]) == (["web1"], web1.mac)


def test_a_node_with_two_entries_in_the_table_is_one_owner(dual_stack, server, client):
    server.attach("--qtypes", "name")
    nodes = query(client, *SCAN_TIMEOUT, "--all", "web1")
    assert [node["address"] for node in nodes] == ["fe80::1"]


@pytest.mark.parametrize("behaviour, counts", [
    (conforming("other"), "1 gave another name, 0 refused"),
    (answering({NAME: ttl() + dns_name("other")}), "1 gave another name, 0 refused"),
    (replying(REFUSED), "0 gave another name, 1 refused")])
def test_a_neighbour_that_replies_to_anything_is_no_owner(imitate, client, behaviour, counts):
    imitate(behaviour)
    result = client.nixdp("query", *SCAN_TIMEOUT, "--json", "web1", check=False)
    assert (result.returncode, result.stdout) == (1, "[]\n")
    assert f"on eth0; asked 1 node directly: {counts}" in result.stderr


@pytest.mark.parametrize("command", [["query", "web1"], ["query", "ff02::1%eth0"],
                                     ["resolve", "web1"], ["scan"]])
def test_the_hints_name_the_local_firewall(lab, command):
    mine, web1 = link_of_hosts(lab, "web1")
    web1.host.attach("--multicast-delay", 0)
    web1.host.ip(*(f"neighbour add {ours} lladdr {mine.mac} dev eth0"
                   for ours in ("fe80::1", "2001:db8::1")))
    drop_invalid(mine.host)
    result = mine.host.nixdp(*command, "--timeout", 600, check=False)
    assert result.returncode == 1 and "a firewall on this host" in result.stderr


@pytest.mark.parametrize("command", [["query", "--type", "noop", SERVER], ["query", "printer"],
                                     ["resolve", "printer"]])
def test_so_they_do_where_it_drops_a_reply_with_another_code(dual_stack, server, client, command):
    server.path("/etc/proxied").write_text("192.0.2.50 printer\n")
    server.attach("--proxy", "/etc/proxied")
    drop_invalid(client)
    result = client.nixdp(*command, *SCAN_TIMEOUT, check=False)
    assert "a firewall on this host may drop the reply" in result.stderr


def test_the_rule_in_the_manual_lets_the_replies_in(server, client):
    (rule,) = {rule for page in ROOT.glob("docs/*.md")
               for rule in re.findall(r"^icmpv6 type .*", page.read_text(), re.M)}
    server.attach("--multicast-delay", 0)
    firewall(client, f"{rule}; ct state invalid drop")
    assert query_one(client, *SCAN_TIMEOUT, "ff02::1%eth0")["names"] == ["web1"]
    assert query_one(client, "--type", "noop", SERVER)["status"] == "answered"
    assert client.nixdp("scan", *SCAN_TIMEOUT).stderr == ""


def test_a_scan_says_when_only_neighbours_reply(server, client):
    server.attach()
    drop_invalid(client)
    result = client.nixdp("scan", *SCAN_TIMEOUT)
    assert "web1" in result.stdout and "none to a multicast ping" in result.stderr


def test_a_firewall_that_lets_nothing_out_is_not_taken_for_a_missing_address(client):
    firewall(client, "meta l4proto ipv6-icmp drop", hook="output")
    result = client.nixdp("query", "web1", check=False)
    assert result.returncode == 1 and "this host's firewall" in result.stderr
