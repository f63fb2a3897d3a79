# SPDX-License-Identifier: MIT
"""Queries whose headers lie beyond the first buffer, as some drivers leave them."""

import pytest
from scapy.layers.inet6 import IPv6ExtHdrDestOpt

from lib.frames import NAME, NOOP, dns_name, ttl
from lib.hooks import compile_program
from lib.probe import Probe, reply_to
from lib.split import LONG_FRAME, compile_splitter, load_splitter, send_in_pieces
from lib.wait import wait_until_equal

WEB1 = ttl() + dns_name("web1")
ETHERNET_AND_IPV6 = 14 + 40
ONLY_PIECES = """
    void *end = (void *)(long)context->data + (context->len & 0xfff);
    return end > (void *)(long)context->data_end ? -1 : 2;"""


def test_tc_answers_a_query_that_is_in_pieces(server, ports, probe, dual_stack, tmp_path):
    """A filter before nixdp drops all whole frames, which proves that these are not."""
    only_pieces = compile_program(tmp_path, "tc", ONLY_PIECES)
    server.run("tc", "qdisc", "add", "dev", "eth0", "clsact")
    server.run("tc", "filter", "add", "dev", "eth0", "ingress", "bpf", "direct-action", "object",
               only_pieces, "section", "tc")
    server.run("ethtool", "--features", "eth0", "gro", "off")
    server.attach("--mode", "tc", "--icmp4", "--name", "web1.example.org")
    name = ttl() + dns_name("web1.example.org")
    for request, data, counted in (
            (probe.query(NOOP), b"", {"xdp.noop.answered": 1}),
            (probe.query(NAME), name, {"xdp.name.answered": 1}),
            (probe.domain_request("192.0.2.2", "192.0.2.1"), name, {"xdp.domain.answered": 1}),
            (probe.query(NAME, header=IPv6ExtHdrDestOpt()), name,
             {"xdp.name.passed": 1, "control.name.answered": 1})):
        with server.counting(counted):
            send_in_pieces(ports[1], request)
            assert probe.collect(1) == [reply_to(request, data)]
    assert server.status()["fast_path"] == "active"


@pytest.mark.parametrize("kept", [14, ETHERNET_AND_IPV6, ETHERNET_AND_IPV6 + 16])
def test_xdp_that_cannot_see_headers_is_not_called_active(lab, tmp_path, kept):
    ours, theirs = lab.connect(lab.host("web1"), lab.host("client"), mtu=9000)
    server, probe = ours.host, Probe(theirs, ours)
    server.attach("--mode", "native")
    query = probe.query(NAME)
    probe.send(bytes(query)[:kept])
    assert probe.replies_to(bytes(query).ljust(LONG_FRAME, b"\0")) == [reply_to(query, WEB1)]
    assert server.status()["fast_path"] == "active"

    splitter = compile_splitter(tmp_path, len(query), kept)
    swap = "bpftool net attach xdpdrv pinned /run/split/{} dev eth0 overwrite".format
    server.run("sh", "-ec", "\n".join([*load_splitter(splitter, server.status()["program_id"]),
                                       swap("splitter")]))
    assert probe.ask(bytes(query).ljust(LONG_FRAME, b"\0")) == reply_to(query, WEB1)
    server.run("sh", "-ec", swap("nixdp"))
    status = server.status()
    assert status["fast_path"] == "paused"
    assert "headers" in status["warnings"][0] and "--mode tc" in status["warnings"][0]

    server.ip("link set eth0 mtu 1500")
    wait_until_equal(lambda: server.status()["fast_path"], "active")
