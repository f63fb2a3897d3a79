# SPDX-License-Identifier: MIT
"""`nixdp query` against imitations of sound responders, and of hostile ones."""

import fcntl
import json
import os
import pty
import signal
import struct
from ipaddress import ip_address

import pytest

from lib.frames import (A, C, DOMAIN_REPLY, G, IPV4, IPV6, L, NAME, NOOP, QTYPES, REFUSED, S,
                        SUBJECT_IPV4, SUBJECT_IPV6, SUBJECT_NAME, T, UNKNOWN_QTYPE, DomainName,
                        address_list, dns_name, labels, name_groups, pointer, ttl)
from lib.host import NIXDP
from lib.imitation import (DomainImitation, Forged, Imitation, answering, conforming, counted,
                           replying)
from lib.querier import (LONG_TIMEOUT, SHORT_TIMEOUT, addresses, ignore_ping, lines, query,
                         query_one, with_capabilities)
from lib.wait import wait_for

SERVER = "fe80::1%eth0"
WEB1 = conforming("web1.example.org", ["fe80::1", "2001:db8::1"], ["192.0.2.1"])


# Asking

def test_one_block_has_names_addresses_and_the_round_trip_time(imitate, client):
    imitate(WEB1)
    result = client.nixdp("query", *LONG_TIMEOUT, SERVER)
    heading, *rest = result.stdout.splitlines()
    assert heading.startswith("fe80::1%eth0 replied in ") and heading.endswith(" ms")
    assert rest == ["  name    web1.example.org",
                    "  ipv6    fe80::1",
                    "          2001:db8::1",
                    "  ipv4    192.0.2.1",
                    "  mac     02:00:00:00:00:01"]
    assert result.stderr == ""


def test_json_has_every_field(imitate, client):
    imitate(WEB1)
    node = query_one(client, SERVER)
    assert node.pop("rtt_ms") > 0
    assert node == {
        "address": "fe80::1", "interface": "eth0", "mac": "02:00:00:00:00:01",
        "status": "answered", "error": None, "responder": "fe80::1", "proxy": None,
        "names": ["web1.example.org"], "name_ttl": None,
        "ipv6": [{"address": "fe80::1", "ttl": None}, {"address": "2001:db8::1", "ttl": None}],
        "ipv4": [{"address": "192.0.2.1", "ttl": None}], "qtypes": [],
        "outcomes": {"name": "answered", "ipv6": "answered", "ipv4": "answered"}, "truncated": []}


ITSELF = (SUBJECT_IPV6, ip_address("fe80::1").packed)
NOTHING = (SUBJECT_NAME, b"")


@pytest.mark.parametrize("options, expected", [
    ("", {(NAME, 0, *ITSELF), (IPV6, G | S | L, *ITSELF), (IPV4, 0, *ITSELF)}),
    ("-A", {(NAME, 0, *ITSELF), (IPV6, G | S | L | A, *ITSELF), (IPV4, A, *ITSELF)}),
    ("--type ipv6 --scope global,compat", {(IPV6, G | C, *ITSELF)}),
    ("--type IPv6 --scope link --scope site", {(IPV6, L | S, *ITSELF)}),
    ("--type noop,qtypes", {(NOOP, 0, *NOTHING), (QTYPES, 1, *NOTHING)}),
    ("--type name --subject web1", {(NAME, 0, SUBJECT_NAME, b"\4web1\0\0"), (NAME, 0, *ITSELF)}),
    ("--type name --subject a.org", {(NAME, 0, SUBJECT_NAME, b"\1a\3org\0"), (NAME, 0, *ITSELF)}),
    ("--type name --subject 192.0.2.1",
     {(NAME, 0, SUBJECT_IPV4, bytes([192, 0, 2, 1])), (NAME, 0, *ITSELF)}),
])
def test_options_shape_the_queries(imitate, client, options, expected):
    peer = imitate(replying(UNKNOWN_QTYPE))
    client.nixdp("query", *LONG_TIMEOUT, *options.split(), SERVER, check=False)
    sent = [asked.query for asked in peer.asked]
    assert {(query.qtype, query.flags, query.code, query.data) for query in sent} == expected
    assert len({query.nonce for query in sent}) == len(sent)


@pytest.mark.parametrize("target", ["fe80::1", "-I eth0 fe80::1", "fe80::1%{index}"])
def test_ways_to_name_the_link(imitate, ports, client, target):
    imitate(WEB1)
    assert query_one(client, *target.format(index=ports[1].index).split())["interface"] == "eth0"


def test_with_two_links_an_address_needs_a_zone_and_a_name_does_not(lab, client):
    port, _ = lab.connect(lab.host("db"), client, names=("eth0", "eth1"))
    lab.enter_context(Imitation(port, conforming("db"), name_groups("db")))
    result = client.nixdp("query", "fe80::1", check=False)
    assert result.returncode == 2 and "-I IFACE: eth0, eth1" in result.stderr
    assert query_one(client, "db")["interface"] == "eth1"
    assert client.nixdp("query", "-I", "eth1", SERVER, check=False).returncode == 2


def test_a_name_is_not_sought_on_more_links_than_the_limit(client):
    client.ip(*(line for number in range(33) for line in (
        f"link add a{number} up type veth peer name b{number}", f"link set b{number} up")))
    wait_for(lambda: client.ip("address").count("inet6 fe80:") == 67
             and "NO-CARRIER" not in client.ip("link"), "the links")
    result = client.nixdp("query", "web1", check=False)
    assert result.returncode == 2 and "more than 64 links" in result.stderr


def test_unicast_is_retried(imitate, client):
    peer = imitate(lambda asked: WEB1(asked) if len(peer.asked) > 2 else [])
    assert query_one(client, "--type", "name", SERVER)["names"] == ["web1.example.org"]


@pytest.mark.parametrize("group", range(3))
@pytest.mark.parametrize("ignores_echo", [0, 1])
def test_a_name_is_found_through_each_of_its_groups(imitate, server, client, group, ignores_echo):
    server.sysctl("net/ipv6/icmp/echo_ignore_all", ignores_echo)
    imitate(WEB1, [name_groups("web1")[group]])
    assert addresses(query_one(client, "WEB1")) == ["fe80::1", "2001:db8::1", "192.0.2.1"]


def test_a_name_is_found_without_waiting_for_the_multicast_reply(imitate, client):
    imitate(lambda asked: [] if asked.via_group else WEB1(asked), name_groups("web1"))
    assert query_one(client, "web1")["address"] == "fe80::1"


def test_a_member_of_the_group_that_lacks_the_name_is_not_reported(imitate, client):
    imitate(conforming("other"), name_groups("web1"))
    result = client.nixdp("query", *SHORT_TIMEOUT, "--type", "noop", "--json", "web1", check=False)
    assert (result.returncode, result.stdout) == (1, "[]\n")
    assert "has that name" in result.stderr


def test_a_name_gives_its_first_owner_and_all_or_a_group_gives_each(lab):
    mine, *others = lab.bridge([lab.host(name) for name in ("client", "one", "two")])
    for port in others:
        lab.enter_context(Imitation(port, conforming("twin"), name_groups("twin")))
    assert len(query(mine.host, "twin")) == 1
    for target in (["--all", "twin"], ["ff02::1%eth0"]):
        nodes = query(mine.host, "--timeout", 2000, *target)
        assert [node["address"] for node in nodes] == ["fe80::2", "fe80::3"]


def test_a_terminal_shows_the_wait_and_an_interrupt_prints_what_came(imitate, client):
    imitate(WEB1)
    master, terminal = pty.openpty()
    process = client.spawn(NIXDP, "query", *LONG_TIMEOUT, "ff02::1%eth0", stderr=terminal)
    os.close(terminal)
    with open(master, "rb", buffering=0) as screen:
        shown = b""
        while b"Waiting for replies: 1 so far" not in shown:
            shown += screen.read(1024)
        process.send_signal(signal.SIGINT)
        assert "web1.example.org" in process.communicate()[0]
    assert process.returncode == -signal.SIGINT


def test_cap_net_raw_is_enough_and_is_given_up(imitate, client):
    peer = imitate(lambda asked: [])
    process = client.spawn(*with_capabilities("+net_raw"), "query", *LONG_TIMEOUT, SERVER)
    wait_for(lambda: peer.asked, "a query")
    with open(f"/proc/{process.pid}/status") as status:
        assert "CapPrm:\t0000000000000000" in status.read()
    result = client.run(*with_capabilities(), "query", SERVER, check=False)
    assert result.returncode == 1 and "CAP_NET_RAW" in result.stderr


def test_the_raw_socket_is_closed_before_the_result_is_printed(imitate, client):
    peer = imitate(WEB1)
    reader, writer = os.pipe()
    with open(reader, "rb") as output:
        os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)))
        process = client.spawn(NIXDP, "query", *LONG_TIMEOUT, SERVER, stdout=writer)
        os.close(writer)
        wait_for(lambda: peer.asked, "a query")
        wait_for(lambda: len(client.run("cat", "/proc/net/raw6").stdout.splitlines()) == 1,
                 "the raw socket to be closed")
        assert process.poll() is None
        assert b"web1.example.org" in output.read()


# Getting less than was asked for

@pytest.mark.parametrize("behaviour, status, outcome, words", [
    (replying(REFUSED), "refused", "refused", "refused: the node's policy"),
    (replying(UNKNOWN_QTYPE), "unhelpful", "unknown-qtype", "unknown Qtype: "),
    (replying(77), "unhelpful", "malformed", "malformed reply: "),
    (lambda asked: [], "echo-only", "no-answer", "no answer from fe80::1%eth0, though it answers"),
])
def test_each_failure_reads_differently(imitate, client, behaviour, status, outcome, words):
    imitate(behaviour)
    result = client.nixdp("query", "--timeout", 2000, "--json", SERVER, check=False)
    [node] = json.loads(result.stdout)
    assert (result.returncode, node["status"], node["outcomes"]["name"]) == (1, status, outcome)
    [hint] = result.stderr.splitlines()
    assert words in hint


@pytest.mark.parametrize("target", [SERVER, "192.0.2.1"])
def test_a_silent_node_is_told_from_one_that_answers_ping(dual_stack, server, client, target):
    assert query_one(client, "--timeout", 1500, target, check=False)["status"] == "echo-only"
    ignore_ping(server)
    result = client.nixdp("query", "--timeout", 1500, target, check=False)
    assert (result.returncode, result.stdout) == (1, "") and "nor to ping" in result.stderr


@pytest.mark.parametrize("target, cause", [
    ("fe80::99%eth0", "No route to host"), ("192.0.2.99", "No route to host"),
    ("2001:db8:9::1", "Network is unreachable"), ("198.51.100.1", "Network is unreachable")])
def test_unreachable(dual_stack, client, target, cause):
    for family in ("ipv4", "ipv6"):
        client.sysctl(f"net/{family}/neigh/eth0/retrans_time_ms", 20)
    result = client.nixdp("query", *LONG_TIMEOUT, "--json", target, check=False)
    [node] = json.loads(result.stdout)
    assert (result.returncode, node["status"], node["error"]) == (1, "unreachable", cause)
    assert f"{target} is unreachable ({cause})" in result.stderr


def test_truncated(imitate, client):
    imitate(answering({IPV6: address_list("2001:db8::1")}, flags=T))
    result = client.nixdp("query", *LONG_TIMEOUT, "--type", "ipv6", SERVER)
    assert "(truncated: the node has more)" in result.stdout and "--scope" in result.stderr
    assert query_one(client, "--type", "ipv6", SERVER)["truncated"] == ["ipv6"]


def test_one_silent_type_does_not_hide_the_others(imitate, client):
    imitate(lambda asked: [] if asked.query.qtype == IPV4 else WEB1(asked))
    assert "  ipv4    (no answer)" in client.nixdp("query", SERVER).stdout


@pytest.mark.parametrize("arguments, words", [
    ("", "give one address"), ("a fe80::g", "not a valid address"),
    ("fe80::g", "not a valid address"),
    ("192.0.2.256", "not a valid address"), ("::", "unspecified"), ("a..b", "empty"),
    ("224.0.0.1", "no multicast"), ("--type mx a", "--type"), ("--type name, a", "--type"),
    ("--scope world a", "--scope"), ("--timeout 5x a", "--timeout"), ("--timeout 0 a", "--timeout"),
    ("--subject a b", "already the subject"), ("--subject 1::2::3 ::1", "--subject"),
    ("--type noop --subject a ::1", "no subject"), ("--type ipv6 192.0.2.1", "RFC 1788"),
    ("--source 192.0.2.2 ::1", "--source"), ("--source fe80::2 2001:db8::1", "-I"),
    ("--nope a", "unknown option"),
])
def test_wrong_usage(client, arguments, words):
    result = client.nixdp("query", *arguments.split(), check=False)
    assert (result.returncode, result.stdout) == (2, "") and words in result.stderr


# The older drafts, and RFC 1788

@pytest.mark.parametrize("fields", [{}, {"qtype": NAME}])
def test_a_name_in_reply_to_an_unknown_qtype_is_no_bitmap(imitate, client, fields):
    imitate(answering({QTYPES: counted("bsd.lan"), NAME: counted("bsd.lan")}, **fields))
    node = query_one(client, "--type", "qtypes", SERVER, check=False)
    assert (node["outcomes"], node["qtypes"]) == ({"qtypes": "name-instead"}, [])


def test_the_drafts_example_of_supported_qtypes(imitate, client):
    imitate(answering({QTYPES: struct.pack("!HHIIHHI", 2, 126, 0xf, 1 << 28, 1, 0, 2)}, flags=1))
    assert query_one(client, "--type", "qtypes", SERVER)["qtypes"] == [0, 1, 2, 3, 60, 4097]
    assert lines(client, "--type", "qtypes", SERVER)[3:5] == ["          3 (ipv6)", "          60"]


@pytest.mark.parametrize("flags, name_line", [(T, "web1  ttl 60 s"), (0, "web1")])
def test_meaningful_ttls_are_shown(imitate, client, flags, name_line):
    entries = b"".join(ttl(seconds) + bytes([192, 0, 2, 1]) for seconds in (90, 0, 2**31 - 1))
    imitate(lambda asked: [asked.reply(ttl(60) + dns_name("web1"), flags=flags)
                           if asked.query.qtype == NAME else asked.reply(entries)])
    assert [line[10:] for line in lines(client, "--type", "name,ipv4", SERVER)[:4]] == [
        name_line, "192.0.2.1  ttl 90 s", "192.0.2.1", "192.0.2.1  ttl unlimited"]


def test_rfc1788(lab, ports, dual_stack, client):
    def behaviour(request):
        good = {"type": DOMAIN_REPLY, "identifier": request.identifier,
                "sequence": request.sequence}
        wrong = ttl() + dns_name("wrong.example")
        return [DomainName(**{**good, "sequence": request.sequence ^ 1}, data=wrong),
                DomainName(**good, data=wrong + b"\0", cksum=0),
                DomainName(**good, data=ttl(30) + dns_name("a.org") + labels("b") + pointer(14))]
    lab.enter_context(DomainImitation(ports[0], behaviour))
    node = query_one(client, "192.0.2.1")
    assert (node["names"], node["name_ttl"]) == (["a.org", "b.org"], 30)
    assert node["mac"] == ports[0].mac


# Hostile replies

def test_only_the_first_reply_with_our_nonce_and_qtype_counts(imitate, client):
    def behaviour(asked):
        wrong = ttl() + dns_name("wrong")
        return [asked.reply(wrong, nonce=bytes(8)), asked.reply(wrong, qtype=IPV4),
                bytes(asked.reply())[:15], asked.reply(ttl() + pointer(4)),
                asked.reply(ttl() + dns_name("right")), *[asked.reply(wrong)] * 20]
    imitate(behaviour)
    assert query_one(client, "--type", "name", SERVER)["names"] == ["right"]


def test_loops_and_ragged_lengths_are_malformed(imitate, client):
    imitate(answering({NAME: ttl() + labels("loop") + pointer(4),
                       IPV6: address_list("2001:db8::1") + b"\1",
                       IPV4: address_list("192.0.2.1")[:-1]}))
    node = query_one(client, "--timeout", 2000, SERVER, check=False)
    assert set(node["outcomes"].values()) == {"malformed"}
    assert (node["names"], addresses(node)) == ([], [])


def test_names_cannot_steer_the_terminal_or_break_the_json(imitate, client):
    raw = [b"\x1b[2J\r\n", b'\xff\xc0"\0', b"a b.\\", "\u202eé\u009b".encode(), b"xn--bcher-kva"]
    imitate(answering({NAME: ttl() + b"".join(bytes([len(n)]) + n + b"\0\0" for n in raw)}))
    escaped = [r"\x1b[2J\x0d\x0a", r'\xff\xc0"\x00', r"a\x20b\x2e\x5c", r"\xe2\x80\xaeé\xc2\x9b"]
    assert query_one(client, "--type", "name", SERVER)["names"] == [*escaped, "xn--bcher-kva"]
    shown = [line[10:] for line in lines(client, "--type", "name", SERVER)[:5]]
    assert shown == [*escaped, "xn--bcher-kva (bücher)"]


@pytest.mark.parametrize("names", [1, 64])
def test_a_flood_of_forged_nodes_ends_in_bounded_memory(imitate, client, names):
    """The sources have no route, so that they don't fill the machine's neighbour table."""
    def flood(asked):
        message = bytes(asked.reply(ttl() + dns_name("a.org") + pointer(4) * (names - 1)))
        for number in range(10000):
            yield Forged(f"2001:db8:f::{number:x}", message)
    imitate(flood)
    result = client.run("prlimit", f"--data={32 << 20}", NIXDP, "query", "--timeout", 3000,
                        "--type", "name", "--json", "ff02::1%eth0")
    assert 0 < len(json.loads(result.stdout)) <= 4096
    assert "some replies were ignored" in result.stderr
