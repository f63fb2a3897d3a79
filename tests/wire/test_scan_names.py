# SPDX-License-Identifier: MIT
"""What a scan sends for names, and what it makes of replies that are wrong or hostile."""

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6

from lib.frames import QUERY, labels, pointer
from lib.name_protocols import (GROUP_NAME, HEADER, LLMNR, MDNS, NETBIOS, REPLY_FLAGS, UdpImitation,
                                answer, is_about, node_status)
from lib.querier import (SCAN_TIMEOUT, firewall, frames_sent, link_of_hosts, scan,
                         scan_with_warnings)

ECHO_REQUEST, ADVERTISEMENT = 128, 136
WRONG, RIGHT = (labels(name) + b"\0" for name in ("wrong.local", "right.local"))


def hop_limit(frame):
    return frame.ttl if IP in frame else frame.hlim


def questions(frames):
    """(port, destination, hop limit) of each UDP packet."""
    return {(frame[UDP].dport, frame.payload.dst, hop_limit(frame))
            for frame in frames if frame.payload.payload.name == "UDP"}


def test_only_the_nameless_are_asked_and_only_on_that_link(lab):
    mine, web1, _ = link_of_hosts(lab, "web1", "plain")
    web1.host.attach()
    other = lab.spare_link(mine.host, "eth1", "198.51.100.1/24")
    mine.host.ip("route add 192.0.2.3/32 dev eth1", "route add 2001:db8::3/128 dev eth1")
    with frames_sent(mine) as frames, frames_sent(other) as strays:
        scan(mine.host, *SCAN_TIMEOUT, "--ipv4")
    assert questions(frames) == {
        (MDNS, "fe80::3", 1), (MDNS, "2001:db8::3", 1), (MDNS, "192.0.2.3", 1),
        (MDNS, "ff02::fb", 255), (MDNS, "224.0.0.251", 255), (LLMNR, "ff02::1:3", 255),
        (LLMNR, "224.0.0.252", 255), (NETBIOS, "192.0.2.3", 1)}
    assert {(frame[TCP].dport, frame.payload.dst, hop_limit(frame)) for frame in frames
            if frame.payload.payload.name == "TCP"} == {
        (LLMNR, address, 1) for address in ("fe80::3", "2001:db8::3", "192.0.2.3")}
    assert questions(strays) == set()


def test_ni_only_sends_queries_echoes_and_one_advertisement(dual_stack, ports, client):
    with frames_sent(ports[1]) as frames:
        [node] = scan(client, "--ni-only")
    assert all(IPv6 in frame for frame in frames)
    sent = [(bytes(frame[IPv6].payload)[0], frame[IPv6].src, frame[IPv6].dst) for frame in frames
            if frame[IPv6].nh != 0]  # the kernel's own reports of its groups
    assert {kind for kind, *_ in sent} == {QUERY, ECHO_REQUEST, ADVERTISEMENT}
    assert {source for _, source, _ in sent} == {"fe80::2"}
    assert sorted(kind for kind, _, to in sent if to == "ff02::1") == [
        *[ECHO_REQUEST] * 4, ADVERTISEMENT, QUERY]
    assert (node["seen_ipv6"], node["unconfirmed"]) == (["2001:db8::1", "fe80::1"], ["192.0.2.1"])


def test_a_lost_question_is_repeated(lab, ports, client):
    def behaviour(asked):
        if is_about(asked, "fe80::1"):
            ids.append(asked[:2])
        return [answer(asked, RIGHT)] if is_about(asked, "fe80::1") and len(ids) > 1 else []
    ids = []
    lab.enter_context(UdpImitation(ports[0], MDNS, behaviour))
    assert scan(client, *SCAN_TIMEOUT)[0]["name"] == "right.local"
    assert len(set(ids)) == len(ids) == 2


def test_only_a_sound_answer_to_our_question_counts(lab, ports, client):
    def behaviour(asked):
        loop = pointer(len(answer(asked, b"")))
        return [b"", answer(asked, WRONG)[:-1], answer(asked, WRONG, id_change=1),
                answer(asked, WRONG, flags=0), answer(asked, WRONG, flags=REPLY_FLAGS | 3),
                answer(asked, WRONG, owner=WRONG), answer(asked, WRONG, rtype=16),
                answer(asked, loop), answer(asked, b"\0"), answer(asked, WRONG + b"\0"),
                HEADER.pack(HEADER.unpack_from(asked)[0], REPLY_FLAGS, *[0xffff] * 4),
                answer(asked, RIGHT), answer(asked, WRONG)]
    lab.enter_context(UdpImitation(ports[0], MDNS, behaviour))
    assert scan(client, *SCAN_TIMEOUT)[0]["other_names"] == {"mdns": "right.local"}


def test_a_node_cannot_name_another(lab):
    mine, liar, _ = link_of_hosts(lab, "liar", "plain")
    peer = lab.enter_context(UdpImitation(
        liar, LLMNR, lambda asked: [answer(asked, WRONG, repeat=True)]))
    assert [(node["address"], node["name"]) for node in scan(mine.host, *SCAN_TIMEOUT)] == [
        ("fe80::2", "wrong.local"), ("fe80::3", None)]
    assert any(is_about(asked, "fe80::3") for asked in peer.asked)


@pytest.mark.parametrize("port, data, expected", [
    (MDNS, b"\6\x1b[2J\r\n\4a .\xff\0", r"\x1b[2J\x0d\x0a.a\x20\x2e\xff"),
    (NETBIOS, node_status((b"WORKGROUP", 0, GROUP_NAME), (b"SERVICE", 0x20, 0),
                          (b"\x1b[1m A\x9b\0B", 0, 0)), r"\x1b[1m\x20A\x9b\x00B")])
def test_names_cannot_steer_the_terminal(lab, dual_stack, ports, client, port, data, expected):
    """Windows pads its NetBIOS replies."""
    lab.enter_context(UdpImitation(ports[0], port, lambda asked: [answer(asked, data) + bytes(18)]))
    assert scan(client, *SCAN_TIMEOUT)[0]["name"] == expected
    assert client.nixdp("scan", *SCAN_TIMEOUT).stdout.splitlines()[1].split()[0] == expected


def test_questions_that_the_firewall_stops_are_reported(client):
    firewall(client, "udp dport 5353 drop", hook="output")
    assert scan_with_warnings(client)[1] == [
        "nixdp: warning: could not ask by mDNS (see this host's firewall): Operation not permitted"]
