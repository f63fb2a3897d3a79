# SPDX-License-Identifier: MIT
"""`nixdp query` with several targets."""

import json
from ipaddress import ip_address

import pytest
from scapy.layers.inet6 import ICMPv6EchoRequest, ICMPv6ND_NS
from scapy.layers.l2 import ARP

from lib.querier import LONG_TIMEOUT, SCAN_TIMEOUT, frames_sent, link_of_hosts, query

NO_LIMITS = "--rate-limit", 1000000, "--source-rate-limit", 1000000


def addresses_from(first, count):
    return [str(ip_address(first) + number) for number in range(count)]


def ask_list(host, targets, *arguments):
    result = host.nixdp("query", "--json", *arguments, "-", input="\n".join(targets), check=False)
    return json.loads(result.stdout), result


@pytest.fixture
def asker(lab):
    mine, web1, db1, _ = link_of_hosts(lab, "web1", "db1", "plain")
    web1.host.attach("--name", "web1.example.org", "--icmp4", "--allow", "192.0.2.0/24")
    db1.host.attach()
    return mine.host


def test_each_kind_of_target_is_answered_in_its_place(asker):
    targets = ["db1", "192.0.2.2", "fe80::2%eth0", "fe80::3"]
    nodes = query(asker, *targets)
    assert [(node["target"], node["names"]) for node in nodes] == list(zip(targets, (
        ["db1"], ["web1.example.org"], ["web1.example.org"], ["db1"])))
    for node in nodes:
        [alone] = query(asker, node.pop("target"))
        assert {**alone, "rtt_ms": 0} == {**node, "rtt_ms": 0}


def test_blocks_are_set_apart_and_a_silent_target_fails_the_command(asker):
    result = asker.nixdp("query", *SCAN_TIMEOUT, "fe80::4", "web1", "nobody", "db1", check=False)
    assert [block.split()[0] for block in result.stdout.split("\n\n")] == [
        "fe80::2%eth0", "fe80::3%eth0"]
    assert result.returncode == 1
    assert [line.split()[4] for line in result.stderr.splitlines()] == ["fe80::4,", "nobody:"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_as_people_save_it(asker, encoding):
    text = "# servers\r\nweb1\t# the first\r\n\r\n  db1  fe80::2"
    result = asker.nixdp("query", "--json", *LONG_TIMEOUT, "-", input=text.encode(encoding),
                         text=False)
    assert [node["target"] for node in json.loads(result.stdout)] == ["web1", "db1", "fe80::2"]


@pytest.mark.parametrize("text, status, words", [
    ("web1\nfe80::g\n", 2, "standard input:2: 'fe80::g'"), ("web1\ndb1%eth9", 1, "eth9: no such"),
    ("# none\n", 2, "standard input has no target"), ("a\0b", 2, "a NUL byte"),
    ("::1\n" * 4097, 2, "the limit of 4096 targets"),
    ("\n" * (17 << 20), 2, "the limit of 16 MiB")],
    ids=["address", "link", "empty", "binary", "many", "large"])
def test_a_bad_list_is_refused_before_anything_is_sent(ports, client, text, status, words):
    with frames_sent(ports[1]) as frames:
        result = client.nixdp("query", "-", input=text, check=False)
    assert (result.returncode, result.stdout) == (status, "") and words in result.stderr
    assert not [frame for frame in frames if ICMPv6EchoRequest in frame]


def test_a_thousand_addresses_answer(dual_stack, server, client):
    targets = addresses_from("2001:db8:1::1", 1000)
    server.ip(*(f"address add {address}/128 dev eth0 nodad" for address in targets))
    client.ip("route add 2001:db8:1::/64 via fe80::1 dev eth0")
    server.attach("--allow", "2001:db8::/64", *NO_LIMITS)
    nodes, result = ask_list(client, targets, *LONG_TIMEOUT, "--type", "name,ipv4")
    assert (result.returncode, result.stderr) == (0, "")
    assert [(node["address"], node["names"]) for node in nodes] == [
        (address, ["web1"]) for address in targets]


@pytest.mark.parametrize("first, ours, present", [("2001:db8::1:0", "2001:db8::1/64", "fe80::2"),
                                                  ("10.0.4.1", "10.0.0.1/16", "192.0.2.2")])
def test_a_thousand_absent_neighbours_take_no_room_in_the_table(lab, first, ours, present):
    """If they were asked one by one, the harness would not wait for the end."""
    mine, web1 = link_of_hosts(lab, "web1")
    mine.host.ip(f"address replace {ours} dev eth0 nodad")
    web1.host.attach("--name", "web1.example.org", "--icmp4", "--allow", "192.0.2.0/24")
    targets = addresses_from(first, 1000)
    with frames_sent(mine) as frames:
        nodes, _ = ask_list(mine.host, [*targets, present], *SCAN_TIMEOUT)
    assert [node["status"] for node in nodes] == ["unreachable"] * 1000 + ["answered"]
    assert set(targets) <= {frame[ARP].pdst if ARP in frame else frame[ICMPv6ND_NS].tgt
                            for frame in frames if ARP in frame or ICMPv6ND_NS in frame}
    assert len(mine.host.ip("neighbour").splitlines()) < 5


def test_a_table_that_is_nearly_full_is_not_filled(lab):
    """Fixed entries don't crowd the machine's table."""
    mine, port = link_of_hosts(lab, "web1")
    limit = int(open("/proc/sys/net/ipv6/neigh/default/gc_thresh3").read())
    known = addresses_from("fe80::1:0", limit * 3 // 4)
    mine.host.ip(*(f"neighbour add {address} lladdr {port.mac} dev eth0" for address in known))
    nodes, result = ask_list(mine.host, ["fe80::2", *known[:300]], "--timeout", 900)
    assert nodes[0]["error"] == "No buffer space available"
    assert "could fill the neighbour table" in result.stderr
    assert "fe80::2 was not asked" in result.stderr


def test_a_thousand_names(asker):
    nodes, result = ask_list(asker, [*(f"none{number}" for number in range(998)), "db1", "web1"],
                             "--timeout", 4000)
    assert [(node["target"], node["address"]) for node in nodes] == [
        ("db1", "fe80::3"), ("web1", "fe80::2")]
    assert result.stderr.count("found no node") == 998
