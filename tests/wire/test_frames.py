# SPDX-License-Identifier: MIT
"""Frames: which are queries, which are malformed, and that all others are left alone."""

import re
import socket

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import (ICMPv6EchoRequest, IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment,
                                IPv6ExtHdrHopByHop, IPv6ExtHdrRouting)
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.packet import Padding, Raw

from lib import frames
from lib.frames import IPV4, IPV6, NAME, NOOP, L, NodeInfo, address_list, dns_name, ttl
from lib.instance import program_id
from lib.probe import ETH_P_ALL, FRAME_MAX, Probe, reply_to
from lib.responder import By, in_any_order
from lib.wait import wait_for

WEB1 = ttl() + dns_name("web1")
OTHER_MAC = "02:00:00:00:00:99"


def test_a_reply_is_the_expected_frame_byte_for_byte(responder, probe):
    responder.attach()
    query = probe.query(NAME)
    query[IPv6].hlim, query[IPv6].tc, query[IPv6].fl = 1, 0xff, 0xfffff
    responder.host.sysctl("net/ipv6/auto_flowlabels", 0)
    expected = (Ether(src=probe.target.mac, dst=probe.port.mac)
                / IPv6(src="fe80::1", dst="fe80::2", hlim=64)
                / NodeInfo(type=frames.REPLY, qtype=NAME, nonce=query.nonce, data=WEB1))
    assert responder.ask(query).frame == bytes(expected)


def test_noop_ignores_code_flags_and_data(responder, probe):
    responder.attach()
    for code in 0, 1, 2, 255:
        responder.answers(probe.query(NOOP, code=code, flags=0xffff))
    responder.answers(probe.query(NOOP, "2001:db8::99"))
    responder.answers(probe.query(NOOP, data=b"not a subject"), by=By.CONTROL)


def test_padding_is_ignored_and_never_sent_back(responder, probe):
    responder.attach()
    for size, by in (1, By.XDP), (7, By.XDP), (100, By.XDP), (1400, By.EITHER):
        responder.answers(probe.query(NOOP) / Padding(b"\xa5" * size), by=by)
        responder.answers(probe.query(NAME) / Padding(b"\xa5" * size), WEB1, by=by)


def test_a_frame_for_another_mac_gets_silence(responder, probe):
    responder.attach()
    assert probe.replies_to(probe.query(NAME, mac=OTHER_MAC)) == []


def test_a_broadcast_frame_is_left_to_the_stack(responder, probe):
    responder.attach()
    responder.answers(probe.query(NAME, mac="ff:ff:ff:ff:ff:ff"), WEB1, by=By.CONTROL)


def test_a_bad_checksum_gets_silence(responder, probe):
    """Each byte that the checksum covers and that leaves the frame a query is changed in turn."""
    responder.attach()
    sound = bytes(probe.query(NOOP, "fe80::1"))
    source_end, code = 14 + 23, 14 + 41
    damaged = [sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1:]
               for at in [source_end, *range(code, len(sound))]]
    by_name = probe.query(NAME, "web1")
    by_name.cksum = Ether(bytes(by_name)).cksum ^ 4
    assert probe.replies_to(*damaged, by_name) == []
    if responder.mode != "none":
        counters = responder.host.counters()
        assert sum(counters[f"xdp.{kind}.malformed"]
                   for kind in ("noop", "ipv4", "other")) == len(damaged)


def test_a_frame_shorter_than_its_payload_length_gets_silence(responder, probe):
    responder.attach()
    sound = bytes(probe.query(NAME))
    assert probe.replies_to(*(sound[:size] for size in range(14, len(sound)))) == []


def test_a_message_shorter_than_the_header_gets_silence(responder, probe):
    responder.attach()
    requests = [probe.query(NOOP) for _ in range(16)]
    for size, request in enumerate(requests):
        request[IPv6].plen = size
        request[NodeInfo].cksum = frames.in6_chksum(
            frames.ICMPV6, request[IPv6],
            bytes(NodeInfo(nonce=request.nonce, code=1, cksum=0))[:size])
    assert probe.replies_to(*requests) == []


def test_data_that_does_not_suit_the_code_gets_silence(responder, probe):
    responder.attach()
    own = frames.subject_fields("fe80::1")["data"]
    for code, data in (0, b""), (0, own[:4]), (0, own[:15]), (0, own + b"\0"), (1, b""), \
            (2, own), (2, b""), (3, own):
        for qtype in NAME, IPV6, IPV4:
            responder.ignores(probe.query(qtype, code=code, data=data), "malformed", By.EITHER)


def test_a_source_that_is_not_unicast_gets_silence(responder, probe):
    responder.attach("--allow", "::/0")
    assert probe.replies_to(*(probe.query(NOOP, src=src) for src in ("::", "ff02::1", "::1"))) == []
    assert responder.host.counters()["control.noop.send_failed"] == 0


def test_replies_and_other_ip_versions_are_not_answered(responder, probe):
    responder.attach()
    wrong_version = probe.query(NOOP)
    wrong_version[IPv6].version = 7
    assert probe.replies_to(probe.query(NOOP, type=frames.REPLY), wrong_version) == []


def test_extension_headers_go_to_the_control_plane(responder, probe):
    responder.attach()
    for header in (IPv6ExtHdrHopByHop(), IPv6ExtHdrDestOpt(), IPv6ExtHdrRouting(type=253),
                   IPv6ExtHdrFragment(), IPv6ExtHdrHopByHop() / IPv6ExtHdrDestOpt()):
        responder.answers(probe.query(NAME, header=header), WEB1, by=By.CONTROL)


def test_fragments_are_reassembled(responder, probe):
    responder.attach()
    query = probe.query(IPV6, flags=L)
    message = bytes(query)[14 + 40:]
    pieces = [probe.frame(IPv6ExtHdrFragment(nh=frames.ICMPV6, id=7, offset=at // 8, m=at == 0)
                          / Raw(message[at:at + 16])) for at in (16, 0)]
    responder.answers(query, address_list("fe80::1"), by=By.CONTROL, pieces=pieces, flags=L)


def tap(port):
    """Sees the frames that XDP passes up."""
    sock = port.host.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sock.bind((port.name, ETH_P_ALL))
    return sock


def assert_passed_up(sock, frame):
    """Times out unless the frame arrives unchanged."""
    while sock.recv(FRAME_MAX) != bytes(frame):
        pass


@pytest.mark.parametrize("options", [[], ["--icmp4"]], ids=["ipv6", "icmp4"])
def test_other_traffic_passes_unchanged_and_uncounted(responder, probe, dual_stack, options):
    responder.attach(*options)
    ethernet = Ether(src=probe.port.mac, dst=probe.target.mac)
    ipv4 = ethernet / IP(src="192.0.2.2", dst="192.0.2.1")
    lookalike = Raw(bytes(probe.query(NAME))[14 + 40:])
    sock = tap(probe.target)
    for frame in (probe.frame(ICMPv6EchoRequest()), probe.frame(TCP(sport=frames.QUERY << 8)),
                  probe.frame(UDP(sport=frames.QUERY << 8) / lookalike), probe.frame(lookalike),
                  probe.query(NOOP, type=frames.REPLY), ipv4 / ICMP(),
                  ipv4 / UDP(sport=frames.DOMAIN_REQUEST << 8),
                  ethernet / ARP(hwsrc=probe.port.mac, psrc="192.0.2.2", pdst="192.0.2.1"),
                  Ether(src=probe.port.mac, dst=probe.target.mac, type=0x88b5) / lookalike):
        probe.send(frame)
        assert_passed_up(sock, frame)
    assert responder.host.counters() == {}


@pytest.mark.parametrize("options", [[], ["--icmp4"]], ids=["ipv6", "icmp4"])
def test_the_entry_that_other_traffic_leaves_by_looks_up_no_map(server, hook, options):
    """In the kernel's listing a lookup starts with map[id:N], and a global is map[id:N][0]."""
    server.attach("--mode", hook, *options)
    listing = server.run("bpftool", "prog", "dump", "xlated", "id", program_id(server)).stdout
    entry = re.split(r"^[^\s;].*\):$", listing, flags=re.MULTILINE)[1]
    assert re.findall(r"map\[id:\d+\](?!\[0\])", entry) == []
    assert len(re.findall(r"\) call ", entry)) == len(re.findall(r"\) call pc\+", entry)) > 0


def test_queries_that_xdp_cannot_finish_pass_unchanged(responder, probe):
    responder.attach()
    sock = tap(probe.target)
    for frame in (probe.query(NAME, "web1") / Padding(b"tail"), probe.query(NAME, "fe80::99"),
                  probe.query(NAME, dst="fe80::99"), probe.query(NAME, mac=OTHER_MAC),
                  probe.query(NAME, dst=frames.ALL_NODES)):
        probe.send(frame)
        assert_passed_up(sock, frame)


def test_a_tagged_query_is_not_for_the_untagged_interface(responder, probe):
    responder.attach()
    tagged = Ether(src=probe.port.mac,
                   dst=probe.target.mac) / Dot1Q(vlan=7) / probe.query(NAME)[IPv6]
    assert probe.replies_to(tagged) == []


@pytest.mark.parametrize("count", [3, 10])
def test_a_middling_reply_always_comes_from_xdp(responder, probe, count):
    """On a veth the room behind a query varies from frame to frame, and is often too little."""
    addresses = [f"fe80::1:{number:x}" for number in range(count - 1)]
    probe.target.add_address(*(f"{address}/64" for address in addresses))
    responder.attach()
    queries = [probe.query(IPV6, flags=L) for _ in range(20)]
    with responder.expecting({"ipv6.answered": len(queries)}, By.XDP):
        for query in queries:
            expected = reply_to(query, address_list("fe80::1", *addresses), flags=L)
            assert in_any_order(probe.ask(query)) == in_any_order(expected)


def test_a_reply_that_outgrows_its_frame_still_comes(responder, probe):
    """The kernel decides how far a frame can grow. Generic XDP never has room for this one."""
    addresses = [f"fe80::1:{number:x}" for number in range(60)]
    probe.target.add_address(*(f"{address}/64" for address in addresses))
    responder.attach()
    sock = tap(probe.target)
    query = probe.query(IPV6, flags=L)
    responder.answers(query, address_list("fe80::1", *addresses), flags=L,
                      by={"generic": By.CONTROL, "tc": By.XDP}.get(responder.mode, By.EITHER))
    if responder.host.queries_seen_by_stack():
        assert_passed_up(sock, query)


def test_the_hosts_own_queries_are_answered(responder, dual_stack):
    responder.attach()
    sock = responder.host.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    query = frames.query(NAME, "fe80::1")
    with responder.expecting({"name.answered": 1}, By.CONTROL):
        sock.sendto(bytes(query), ("fe80::1", 0, 0, responder.port.index))
    while (reply := NodeInfo(sock.recv(FRAME_MAX))).type != frames.REPLY:
        pass
    assert (reply.code, reply.nonce, reply.data) == (frames.SUCCESS, query.nonce, WEB1)


def test_a_query_on_another_interface_is_not_answered(lab, responder, probe, server, client):
    near, far = lab.connect(server, client, ("eth1", "eth1"))
    responder.attach()
    other = Probe(far, target=near)
    other.send(other.query(NOOP))
    wait_for(server.queries_seen_by_stack, "the query to arrive")
    assert probe.replies_to() == []
    assert other.receive(timeout=0) is None
