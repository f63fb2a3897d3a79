# SPDX-License-Identifier: MIT
"""The fast path answers just those frames that the kernel's stack lets the control plane answer.

The oracle is `--mode none`, on the same link. To try other frames, set NIXDP_TEST_SEED.
"""

import os
from dataclasses import replace

import pytest

from lib.frames import NOOP, multicast_mac
from lib.odd_frames import Choices, FieldValues, OddFrames
from lib.probe import Reply
from lib.responder import UNLIMITED

SEED = int(os.environ.get("NIXDP_TEST_SEED", 4620))
COUNT, BATCH = 20000, 50
SERVER_MAC, CLIENT_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
OPTIONS = (*UNLIMITED, "--icmp4", "--name", "web1.example.org", "--multicast-delay", 0,
           "--refuse", "drop", "--allow", "::/0,0.0.0.0/0",
           "--deny", "2001:db8:bad::/48,10.9.0.0/16")

VALUES = FieldValues(
    source_macs=Choices([CLIENT_MAC], [CLIENT_MAC] * 3 + ["03:00:00:00:00:02", "ff:ff:ff:ff:ff:ff",
                                                          "00:00:00:00:00:00", SERVER_MAC]),
    target_macs=Choices([SERVER_MAC], [SERVER_MAC] * 3 + [
        "02:00:00:00:00:99", "03:00:00:00:00:01", "ff:ff:ff:ff:ff:ff", multicast_mac("ff02::1")]),
    sources={
        6: Choices(["fe80::2", "2001:db8::2"], [
            "::", "::1", "::2", "::ffff:192.0.2.2", "ff02::1", "ff0e::1", "fe80::", "fe90::2",
            "fec0::2", "2001:db8:77::2", "2001:db8:bad::2", "2001:db8::", "100::1", "64:ff9b::1",
            "fe80::1", "fe80::3", "2001:db8::1", "2001:db8:1::1", "2001:db8:10::1"]),
        4: Choices(["192.0.2.2"], [
            "0.0.0.0", "0.0.0.9", "127.0.0.1", "127.0.0.9", "224.0.0.1", "240.0.0.1",
            "255.255.255.255", "192.0.2.255", "192.0.2.0", "169.254.0.2", "10.8.0.2", "10.9.0.2",
            "192.0.2.1", "198.51.100.1", "198.51.100.255", "203.0.113.1"])},
    destinations={
        6: Choices(["fe80::1", "2001:db8::1"], [
            "::", "::1", "fe80::99", "fe80::3", "2001:db8:1::1", "2001:db8:10::1", "2001:db8:5::1",
            "2001:db8::a", "2001:db8::dead", "2001:db8::de", "::ffff:192.0.2.1", "ff02::1",
            "ff01::1", "ff05::1", "ff02::1:ff00:1", "fec0::1"]),
        4: Choices(["192.0.2.1"], [
            "0.0.0.0", "127.0.0.1", "192.0.2.3", "192.0.2.9", "192.0.2.255", "255.255.255.255",
            "224.0.0.1", "198.51.100.1", "203.0.113.1", "10.5.0.1", "169.254.0.1", "169.254.1.1"])},
    names=["web1", "web1.example.org", "other"])


@pytest.fixture
def many_addresses(lab, server, ports, dual_stack):
    """A host with addresses of every kind, and a way back to every source."""
    ours, theirs = ports
    ours.add_address("2001:db8::de/64 preferred_lft 0", "fec0::1/64", "192.0.2.3/24",
                     "169.254.0.1/16")
    ours.add_anycast_address("2001:db8::a")
    lab.spare_link(server, "eth1", "2001:db8:1::1/64", "198.51.100.1/24", "169.254.1.1/16")
    server.ip("address add 2001:db8:10::1/128 dev lo", "address add 203.0.113.1/32 dev lo",
              "link add down0 type bridge", "address add 2001:db8:5::1/64 dev down0",
              "address add 10.5.0.1/24 dev down0",
              "route add default via fe80::2 dev eth0", "route add default via 192.0.2.2")
    server.sysctl("net/ipv6/conf/eth0/accept_dad", 1)
    server.sysctl("net/ipv6/conf/eth0/dad_transmits", 1000)
    server.ip("address add 2001:db8::dead/64 dev eth0")
    for name in "all", "eth0":
        server.sysctl(f"net/ipv4/conf/{name}/rp_filter", 0)
    theirs.announce("fe80::", "fe80::3", "2001:db8::", "fec0::2", "192.0.2.0", "169.254.0.2")


def replies_to(server, probe, mode, requests):
    """By the number of the request. Error replies are left out, since they are rate-limited."""
    server.attach("--mode", mode, *OPTIONS)
    found = {}
    for first in range(0, len(requests), BATCH):
        sentinel = probe.domain_request("192.0.2.2", "192.0.2.1", data=b"slow", identifier=0xffff)
        replies = probe.replies_to(*requests[first:first + BATCH], sentinel)
        while not any(getattr(reply, "identifier", 0) == 0xffff for reply in replies):
            replies += probe.collect(1)
        for reply in replies:
            number = (int.from_bytes(reply.nonce, "big") if isinstance(reply, Reply)
                      else reply.identifier << 16 | reply.sequence)
            if number < len(requests) and not reply.code:
                found.setdefault(number, []).append(replace(reply, frame=b""))
    return found


@pytest.mark.parametrize("second_link_local", [False, True])
def test_odd_frames_get_the_replies_that_the_stack_allows(server, probe, many_addresses,
                                                          second_link_local):
    """The modes share one test, since the frames and the stack's replies take seconds to get."""
    if second_link_local:
        probe.target.add_address("fe80::3/64")
    odd = OddFrames(VALUES, SEED)
    requests = [odd.frame(number) for number in range(COUNT)]
    probe.checks_mac = False
    expected = replies_to(server, probe, "none", requests)
    for mode in "native", "generic", "tc":
        before = server.counters()
        actual = replies_to(server, probe, mode, requests)
        differences = [(requests[number].hex()[:200], expected.get(number), actual.get(number))
                       for number in range(COUNT) if expected.get(number) != actual.get(number)]
        assert differences == [], mode
        in_kernel = sum(count for key, count in (server.counters() - before).items()
                        if key.startswith("xdp.") and key.endswith(".answered"))
        assert COUNT / 10 < in_kernel < len(actual) < COUNT / 2, mode


def test_routing_is_bypassed_as_the_manual_says(server, probe, dual_stack, mode):
    server.ip("link add down0 type bridge", "address add 10.5.0.1/24 dev down0",
              "route add default via 192.0.2.2", "link add other0 up type bridge",
              "route add 10.6.0.0/16 dev other0")
    server.sysctl("net/ipv4/conf/eth0/rp_filter", 1)
    server.attach("--mode", mode, *OPTIONS)
    unroutable = probe.query(NOOP, src="2001:db8:77::2")
    wrong_way, of_a_link_that_is_down = (probe.domain_request(source, "192.0.2.1")
                                         for source in ("10.6.0.2", "10.5.0.1"))
    replies = probe.replies_to(unroutable, wrong_way, of_a_link_that_is_down)
    assert len(replies) == (0 if mode == "none" else 3)
