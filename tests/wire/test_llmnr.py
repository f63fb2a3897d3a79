# SPDX-License-Identifier: MIT
"""Asking by LLMNR (RFC 4795). test_daemons.py has systemd-resolved and llmnrd by UDP."""

from ipaddress import ip_address

import pytest
from scapy.layers.inet import UDP

from lib.frames import labels
from lib.name_protocols import (LLMNR, TcpImitation, UdpImitation, answer, start_daemons,
                                subject_of)
from lib.querier import LONG_TIMEOUT, SCAN_TIMEOUT, firewall, frames_sent, link_of_hosts, scan

REPLY, CONFLICT, TRUNCATED, TENTATIVE = 0x8000, 0x0400, 0x0200, 0x0100
WRONG, RIGHT = (labels(name) + b"\0" for name in ("wrong", "right"))


@pytest.mark.parametrize("flags", [REPLY, REPLY | CONFLICT])
def test_replies_that_the_rfc_discards(lab, ports, client, flags):
    def behaviour(asked):
        other_question = answer(asked[:-4] + b"\0\x10\0\1", WRONG, REPLY, rtype=12, repeat=True)
        return [answer(asked, WRONG, REPLY), other_question,
                answer(asked, WRONG, REPLY | TENTATIVE, repeat=True),
                answer(asked, WRONG, REPLY | 3, repeat=True),
                b"\0\0" + answer(asked, WRONG, REPLY, repeat=True)[2:],
                answer(asked, RIGHT, flags, repeat=True)]
    lab.enter_context(UdpImitation(ports[0], LLMNR, behaviour))
    assert scan(client, *SCAN_TIMEOUT)[0]["other_names"] == {"llmnr": "right"}


def test_a_truncated_reply_is_fetched_by_tcp(lab, ports, client):
    address = ip_address("fe80::1").packed
    lab.enter_context(UdpImitation(ports[0], LLMNR, lambda asked: [
        answer(asked, address, REPLY | TRUNCATED, repeat=True)[:-5]]))
    peer = lab.enter_context(TcpImitation(
        ports[0], lambda asked: answer(asked, address, REPLY, repeat=True)))
    assert client.nixdp("resolve", *LONG_TIMEOUT, "desk").stdout == "fe80::1%eth0\n"
    assert subject_of(peer.asked[0]) == (b"\4desk\0", 28)


def test_resolved_is_asked_by_tcp_where_multicast_does_not_reach_it(lab):
    mine, port = link_of_hosts(lab, "desk")
    start_daemons(mine, {port.host: ["systemd-resolved"]})
    firewall(port.host, f"udp dport {LLMNR} drop")
    assert scan(mine.host, *SCAN_TIMEOUT)[0]["other_names"] == {"llmnr": "desk"}


@pytest.mark.parametrize("name, timeout, counts",
                         [("nobody", 6000, (2, 3)), ("a.example", 600, (0,))])
def test_a_name_is_asked_for_at_most_thrice_and_one_with_a_domain_not_at_first(
        ports, client, name, timeout, counts):
    with frames_sent(ports[1]) as frames:
        client.nixdp("resolve", "--timeout", timeout, name, check=False)
    assert sum(UDP in frame and frame[UDP].dport == LLMNR for frame in frames) in counts
