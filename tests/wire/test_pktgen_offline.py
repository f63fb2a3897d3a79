# SPDX-License-Identifier: MIT
"""What nixdp-pktgen does without the kernel's pktgen: its errors, and its pcap files."""

import re
import struct
from collections import Counter
from ipaddress import ip_address, ip_network

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from lib.frames import G, IPV4, IPV6, L, NAME, NONCE_SIZE, NOOP, S, query
from lib.host import NIXDP

TARGET = "--target", "fe80::1", "--target-mac", "02:00:00:00:00:01"
ON_ETH0 = "--interface", "eth0", *TARGET
HEADERS = Ether(src="02:00:00:00:00:02", dst="02:00:00:00:00:01") / IPv6(src="fe80::2",
                                                                         dst="fe80::1", hlim=64)
NONCE_OFFSET = len(HEADERS) + 8
LONGEST_NAME = ".".join(["a" * 63] * 3 + ["b" * 61])


@pytest.fixture(params=["nixdp-pktgen", "nixdp-pktgen-static"])
def pktgen(request):
    return NIXDP.with_name(request.param)


@pytest.fixture
def capture(client, pktgen, tmp_path):
    def run(*options):
        client.run(pktgen, "--pcap", tmp_path / "out.pcap", "--count", 3, *options)
        return rdpcap(str(tmp_path / "out.pcap"))
    return run


@pytest.mark.parametrize("options, qtype, subject, flags", [
    ((), NOOP, None, 0),
    (("--type", "name"), NAME, "fe80::1", 0),
    (("--type", "ipv6"), IPV6, "fe80::1", L | S | G),
    (("--type", "ipv4", "--subject", "192.0.2.1"), IPV4, "192.0.2.1", 0),
    (("--type", "name", "--subject", "web1"), NAME, "web1", 0),
    (("--type", "name", "--subject", LONGEST_NAME), NAME, LONGEST_NAME, 0),
])
def test_pcap_holds_the_queries(capture, options, qtype, subject, flags):
    frames = [frame.original for frame in capture(*ON_ETH0, *options)]
    nonce = frames[0][NONCE_OFFSET:][:NONCE_SIZE]
    assert frames == [bytes(HEADERS / query(qtype, subject, flags=flags, nonce=nonce))] * 3


def test_pcap_holds_bystander_udp(capture):
    frames = [frame.original for frame in capture(*ON_ETH0, "--type", "udp")]
    assert frames == [bytes(HEADERS / UDP(sport=9, dport=9) / bytes(16))] * 3


def test_pcap_needs_no_interface_and_is_timed_by_the_rate(capture):
    frames = capture(*TARGET, "--source", "fe80::77", "--source-mac", "02:00:00:00:00:77",
                     "--rate", 2)
    assert [(frame.time, frame.src, frame[IPv6].src) for frame in frames] == [
        (seconds, "02:00:00:00:00:77", "fe80::77") for seconds in (0, 0.5, 1)]


def test_source_has_the_scope_of_the_target(capture, ports):
    ports[1].add_address("2001:db8::2/64")
    assert capture(*ON_ETH0)[0][IPv6].src == "fe80::2"
    assert capture(*ON_ETH0, "--target", "2001:db8::1")[0][IPv6].src == "2001:db8::2"


def sources_of(frames):
    return [frame[IPv6].src for frame in frames]


@pytest.mark.parametrize("options, payload", [
    ((), query(NOOP)),
    (("--type", "name", "--subject", "web1"), query(NAME, "web1")),
    (("--type", "ipv6"), query(IPV6, "fe80::1", flags=L | S | G)),
    (("--type", "ipv4", "--subject", "192.0.2.1"), query(IPV4, "192.0.2.1")),
    (("--type", "udp"), UDP(sport=9, dport=9) / bytes(16)),
], ids=["noop", "name", "ipv6", "ipv4", "udp"])
def test_each_source_has_its_frame(capture, options, payload):
    frames = capture(*ON_ETH0, *options, "--sources", 37, "--count", 37)
    expected = HEADERS / payload
    if UDP not in expected:
        expected.nonce = frames[0].original[NONCE_OFFSET:][:NONCE_SIZE]
    assert len(set(sources_of(frames))) == 37
    for frame in frames:
        expected[IPv6].src = frame[IPv6].src
        assert frame.original == bytes(expected)


def test_each_round_has_all_sources_in_a_new_order(capture):
    sources = sources_of(capture(*ON_ETH0, "--sources", 50, "--count", 170))
    rounds = [tuple(sources[start:start + 50]) for start in (0, 50, 100)]
    assert len(set(rounds)) == 3
    assert all(set(each) == set(sources) for each in rounds)
    assert Counter(Counter(sources).values()) == {3: 30, 4: 20}


@pytest.mark.parametrize("count, sources", [(1048576, 1048576), (600000, 3)])
def test_long_runs_use_all_sources_evenly(client, pktgen, tmp_path, count, sources):
    client.run(pktgen, *ON_ETH0, "--sources", sources, "--count", count, "--pcap", tmp_path / "out")
    # Too many for Scapy. After the file's header, each record has 16 bytes and the frame.
    records = (tmp_path / "out").read_bytes()[24:]
    (tmp_path / "out").unlink()
    seen = Counter(address for address, in struct.iter_unpack("16x 22x 16s 32x", records))
    assert Counter(seen.values()) == {count // sources: sources}


@pytest.mark.parametrize("source, prefix", [
    ("fe80::2", "fe80::/96"), ("2001:db8:1:2:3:4:ffff:ffff", "2001:db8:1:2:3:4::/96")])
def test_sources_are_made_up_in_the_prefix_of_the_source(capture, source, prefix):
    sources = sources_of(capture(*ON_ETH0, "--source", source, "--sources", 99, "--count", 99))
    assert all(ip_address(each) in ip_network(prefix) for each in sources)
    assert source not in sources


def test_one_source_is_not_made_up(capture):
    assert sources_of(capture(*ON_ETH0, "--sources", 1)) == ["fe80::2"] * 3


def test_no_source_is_the_target(capture):
    for target in "fe80::2", *sources_of(capture(*ON_ETH0, "--sources", 3)):
        sources = set(sources_of(capture(*ON_ETH0, "--sources", 3, "--target", target)))
        assert len(sources - {target}) == 3


@pytest.mark.parametrize("options, status, message", [
    ((), 2, "--target and --target-mac are required"),
    (TARGET, 2, "--interface is required"),
    ((*TARGET, "--pcap", "/dev/null"), 2, "--pcap needs --interface, or both --source"),
    ((*ON_ETH0, "--count", "0"), 2, "--count 0: give a number from 1 to 1000000000"),
    ((*ON_ETH0, "--count", "5x"), 2, "--count 5x: give a number"),
    ((*ON_ETH0, "--count", "1000000001"), 2, "give a number"),
    ((*ON_ETH0, "--sources", "0"), 2, "--sources 0: give a number from 1 to 1048576"),
    ((*ON_ETH0, "--sources", "1048577"), 2, "--sources 1048577: give a number from 1 to"),
    ((*ON_ETH0, "--sources", "fe80::2"), 2, "--sources fe80::2: give a number"),
    ((*ON_ETH0, "--sources", "4", "--count", "3"), 2,
     "3 frames cannot come from 4 sources; raise --count or lower --sources"),
    ((*ON_ETH0, "--sources", "100001"), 2, "100000 frames cannot come from 100001 sources"),
    ((*ON_ETH0, "--count"), 2, "--count needs a value"),
    ((*ON_ETH0, "--type", "\x1b[2J"), 2, r"--type \x1b[2J: give noop, name, ipv6, ipv4 or udp"),
    ((*ON_ETH0, "--target", "ff02::1"), 2, "give a unicast IPv6 address"),
    ((*ON_ETH0, "--target", "192.0.2.1"), 2, "give a unicast IPv6 address"),
    ((*ON_ETH0, "--target-mac", "ff:ff:ff:ff:ff:ff"), 2, "give a unicast MAC"),
    ((*ON_ETH0, "--target-mac", "02:00:00:00:00:011"), 2, "give a unicast MAC"),
    ((*ON_ETH0, "--subject", "web1"), 2, "--subject needs --type name, ipv6 or ipv4"),
    ((*ON_ETH0, "--fast"), 2, "unknown option --fast"),
    ((*ON_ETH0, "eth1"), 2, "unexpected argument eth1"),
    ((*TARGET, "--interface", "eth9"), 1, "there is no interface eth9"),
    ((*TARGET, "--interface", "lo"), 1, "lo is not an Ethernet interface"),
    ((*ON_ETH0, "--target", "2001:db8::1"), 1, "no IPv6 address of the target's scope"),
    ((*ON_ETH0, "--pcap", "/dev/full"), 1, "cannot write /dev/full: No space left"),
])
def test_bad_input_is_refused(client, pktgen, options, status, message):
    result = client.run(pktgen, *options, check=False)
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


def test_link_that_is_down_is_refused(client, pktgen):
    client.ip("link set eth0 down")
    result = client.run(pktgen, *ON_ETH0, check=False)
    assert (result.returncode, result.stderr) == (
        1, "nixdp-pktgen: eth0 is down or has no carrier\n")


def test_help(client, pktgen):
    assert re.match(r"Examples:\n  to=.*\n(  nixdp-pktgen .*\n){2,3}\nUsage: nixdp-pktgen ",
                    client.run(pktgen, "--help").stdout)
