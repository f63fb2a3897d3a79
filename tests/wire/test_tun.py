# SPDX-License-Identifier: MIT
"""A link with no Ethernet header. The test holds the tun's other end, as a VPN's daemon would."""

import fcntl
import os
import select
import signal
import socket
import struct

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrHopByHop

from lib import frames
from lib.frames import G, IPV4, IPV6, L, NAME, NOOP, QTYPES, address_list, dns_name, ttl
from lib.instance import (assert_answers, assert_nothing_left, pids, program_id, send_signal,
                          stopped, wait_for_address, wait_until_served)
from lib.lab import Port
from lib.odd_frames import Choices, FieldValues, OddFrames
from lib.probe import ETHERNET_SIZE, IPV6_SIZE, Probe, Reply, reply_to
from lib.responder import BATCH, UNLIMITED, By, Responder
from lib.sets import modes_with_reasons
from lib.wait import wait_for, wait_until_equal

TUNSETIFF, TUNSETLINK = 0x400454ca, 0x400454cd
IFF_TUN, IFF_TAP, IFF_NAPI, IFF_NO_PI, IFF_VNET_HDR = 0x0001, 0x0002, 0x0010, 0x1000, 0x4000
ARPHRD_ETHER, ARPHRD_NONE = 1, 0xfffe
VNET_HEADER_SIZE, VNET_NEEDS_CSUM, VNET_GSO_UDP = 10, 1, 3
NO_MAC = "00:00:00:00:00:00"
OURS, THEIRS = "fe80::7", "fe80::8"
OURS_GLOBAL, THEIRS_GLOBAL = "2001:db8:7::7", "2001:db8:7::8"
OURS_IPV4, THEIRS_IPV4 = "198.51.100.7", "198.51.100.8"
LONG_NAME = ".".join(["n" * 60] * 4)
ODD_COUNT = 4000


class Tun:
    """tun0. It stands in for a probe's socket, so it drops and makes up Ethernet headers."""

    def __init__(self, lab, host, flags=IFF_TUN | IFF_NO_PI):
        self.flags = flags
        self.timeout = None
        with host.network():
            self.file = lab.enter_context(open("/dev/net/tun", "r+b", buffering=0))
        fcntl.ioctl(self.file, TUNSETIFF, struct.pack("16sH22x", b"tun0", flags))

    def settimeout(self, seconds):
        self.timeout = seconds

    def send(self, frame):
        information = b"" if self.flags & IFF_NO_PI else bytes(2) + frame[12:ETHERNET_SIZE]
        offloads = bytes(VNET_HEADER_SIZE) if self.flags & IFF_VNET_HDR else b""
        self.file.write(information + offloads + frame[ETHERNET_SIZE:])

    def recvfrom(self, size):
        if not select.select([self.file], [], [], self.timeout)[0]:
            raise TimeoutError
        packet, protocol = self.file.read(size), None
        if not self.flags & IFF_NO_PI:
            protocol, packet = packet[2:4], packet[4:]
        if self.flags & IFF_VNET_HDR:
            assert not packet[0] & VNET_NEEDS_CSUM and not any(packet[1:VNET_HEADER_SIZE])
            packet = packet[VNET_HEADER_SIZE:]
        by_version = b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"
        assert protocol in (None, by_version)
        return bytes(12) + by_version + packet, (None, None, socket.PACKET_HOST, None, None)


class TunProbe(Probe):
    def __init__(self, lab, host, *flags):
        self.socket = Tun(lab, host, *flags)
        self.port = Port(None, "", NO_MAC, THEIRS)
        self.target = Port(host, "tun0", NO_MAC, OURS)
        self.checks_mac = True
        host.ip("link set tun0 addrgenmode none", "link set tun0 up")
        self.target.add_address(f"{OURS}/64", f"{OURS_GLOBAL}/64", f"{OURS_IPV4}/24")


@pytest.fixture
def tun(lab, server):
    return TunProbe(lab, server)


def attach(tun, mode, *options):
    responder = Responder(tun, mode)
    responder.attach("--icmp4", *options)
    return responder


def test_auto_is_tc_and_xdp_is_refused(server, tun):
    for mode in "native", "generic":
        result = server.attach("--mode", mode, interface="tun0", check=False)
        assert result.returncode == 1
        assert "XDP needs an Ethernet header; use --mode tc" in result.stderr
    said = modes_with_reasons(server.attach(interface="tun0").stdout)
    assert "tc mode (the link has no Ethernet header)" in said and "native" not in said
    assert server.status("tun0")["health"] == "ok"
    server.nixdp("detach", "tun0")
    assert_nothing_left(server, "tun0")


@pytest.mark.parametrize("flags", [IFF_NO_PI, 0, IFF_NO_PI | IFF_VNET_HDR, IFF_NO_PI | IFF_NAPI],
                         ids=["plain", "protocol", "offloads", "napi"])
def test_replies_are_the_stacks_byte_for_byte(lab, server, flags):
    tun = TunProbe(lab, server, IFF_TUN | flags)
    denied = "2001:db8:7::bad"
    name = ttl() + dns_name(LONG_NAME)
    cases = [
        (tun.query(NOOP), b"", {}),
        (tun.query(NAME), name, {}),
        (tun.query(NAME, OURS_IPV4, THEIRS_GLOBAL, OURS_GLOBAL), name, {}),
        (tun.query(IPV6), b"", {}),
        (tun.query(IPV6, flags=L), address_list(OURS), {"flags": L}),
        (tun.query(IPV6, flags=G), address_list(OURS_GLOBAL), {"flags": G}),
        (tun.query(IPV4), address_list(OURS_IPV4), {}),
        (tun.query(NAME, src=denied), b"", {"code": frames.REFUSED}),
        (tun.domain_request(THEIRS_IPV4, OURS_IPV4), name, {}),
    ]
    passed_up = [tun.query(QTYPES, None), tun.query(NAME, LONG_NAME),
                 tun.query(NAME, OURS, dst=frames.ALL_NODES),
                 tun.query(NAME, header=IPv6ExtHdrHopByHop() / IPv6ExtHdrDestOpt())]
    packets = {}
    for mode in "none", "tc":
        responder = attach(tun, mode, "--name", LONG_NAME, "--allow", "::/0,0.0.0.0/0",
                           "--deny", denied)
        with responder.expecting({"noop.answered": 1, "name.answered": 2, "ipv6.answered": 3,
                                  "ipv4.answered": 1, "name.refused": 1, "domain.answered": 1},
                                 By.XDP):
            replies = [tun.ask(query) for query, _, _ in cases]
        assert replies == [reply_to(query, data, **fields) for query, data, fields in cases]
        with responder.expecting({"qtypes.unknown_qtype": 1, "name.answered": 3}, By.CONTROL):
            replies += map(tun.ask, passed_up)
        packets[mode] = [reply.frame for reply in replies]
    assert packets["tc"] == packets["none"]


def test_a_query_in_a_gso_buffer_is_left_to_the_stack(lab, server):
    """A reply of the same size would stay in that buffer, which no link can cut into segments."""
    tun = TunProbe(lab, server, IFF_TUN | IFF_NO_PI | IFF_VNET_HDR)
    query = tun.query(NOOP)
    offloads = struct.pack("BBHHHH", VNET_NEEDS_CSUM, VNET_GSO_UDP, 0, 4, IPV6_SIZE, 2)
    for mode in "none", "tc":
        with attach(tun, mode).expecting({"noop.answered": 1}, By.CONTROL):
            tun.socket.file.write(offloads + bytes(query)[ETHERNET_SIZE:])
        assert tun.collect(1) == [reply_to(query)]


def test_a_short_ipv4_reply_is_not_padded(tun):
    reply = attach(tun, "tc", "--name", "a.b").ask(tun.domain_request(THEIRS_IPV4, OURS_IPV4))
    assert len(reply.frame) - ETHERNET_SIZE == 28 + len(ttl() + dns_name("a.b"))


def test_a_bad_checksum_is_dropped(tun):
    responder = attach(tun, "tc")
    responder.ignores(tun.query(NAME, cksum=1, nonce=bytes(8)), "malformed", By.XDP)
    responder.ignores(tun.domain_request(THEIRS_IPV4, OURS_IPV4, cksum=1, identifier=0, sequence=0),
                      "malformed", By.XDP)


def test_addresses_are_not_taken_for_an_ethernet_header(server, tun):
    """Bytes 12 and 13 of a packet, where a frame has its EtherType, lie in the source address."""
    server.ip("route add ::/0 dev tun0", "route add 0.0.0.0/0 dev tun0")
    responder = attach(tun, "tc", "--allow", "::/0,0.0.0.0/0", "--name", "web1.example.org")
    name = ttl() + dns_name("web1.example.org")
    for source in "2001:db8:86dd:6000::8", "2001:db8:800:4500::8", "2001:db8:8100::8":
        responder.answers(tun.query(NAME, src=source, dst=OURS_GLOBAL), name)
    for source in "134.221.96.0", "8.0.69.0":
        responder.answers(tun.domain_request(source, OURS_IPV4), name)

    # From its 15th byte on, this packet is a whole query.
    query = bytes(tun.query(NAME))[ETHERNET_SIZE:]
    with responder.expecting({}, By.XDP):
        tun.send(bytes(12) + b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, len(query) - 26, 59, 64)
                 + bytes.fromhex("20010db886dd") + query)
    assert tun.replies_to() == []


def test_other_traffic_is_untouched(server, tun):
    responder = attach(tun, "tc")
    listener = server.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    listener.bind(("::", 9))
    with responder.expecting({}, By.XDP):
        for size in 0, 1, 16, 1200:
            payload = bytes([frames.QUERY]) * size
            for ip in (IPv6(src=THEIRS, dst=OURS), IP(src=THEIRS_IPV4, dst=OURS_IPV4),
                       IPv6(src=THEIRS, dst=OURS) / IPv6ExtHdrDestOpt()):
                tun.send(bytes(ETHERNET_SIZE) + bytes(ip / UDP(sport=9, dport=9) / payload))
                assert listener.recv(2000) == payload
        tun.send(tun.frame(ICMPv6EchoRequest()))
        assert server.snmp6("Icmp6OutEchoReplies") == 1


def test_a_query_for_a_host_behind_this_one_is_forwarded(server, client, dual_stack, tun):
    server.sysctl("net/ipv6/conf/all/forwarding", 1)
    attach(tun, "tc", "--rate-limit", 1)
    tun.send(*[tun.query(NAME, src=THEIRS_GLOBAL, dst="2001:db8::2")] * 500)
    wait_until_equal(client.queries_seen_by_stack, 500)


@pytest.mark.parametrize("header, outcome", [(None, "limited_source"),
                                             (IPv6ExtHdrDestOpt(), "shed")])
def test_a_flood_does_not_reach_the_stack(server, tun, header, outcome):
    count = 5000
    attach(tun, "tc", "--source-rate-limit", 10)
    tun.send(*[bytes(tun.query(NAME, header=header))] * count)
    dropped = server.counters("tun0")[f"xdp.name.{outcome}"]
    assert dropped > count / 2
    assert server.queries_seen_by_stack() == (count - dropped if header else 0)


def test_odd_packets_get_the_replies_that_the_stack_allows(lab, server):
    def replies(mode):
        attach(tun, mode, *UNLIMITED, "--refuse", "drop", "--allow", "::/0,0.0.0.0/0")
        found = []
        for first in range(0, ODD_COUNT, BATCH):
            last = tun.domain_request(THEIRS_IPV4, OURS_IPV4, data=b"slow", identifier=0xffff)
            batch = tun.replies_to(*requests[first:first + BATCH], last)
            while not any(getattr(reply, "identifier", 0) == 0xffff for reply in batch):
                batch += tun.collect(1)
            # Errors are rate-limited, and the sentinel differs each time.
            found += [reply.frame for reply in batch if not reply.code
                      and (isinstance(reply, Reply) or reply.identifier != 0xffff)]
        return sorted(found)

    # The protocol is given with each packet, and so need not match its version.
    tun = TunProbe(lab, server, IFF_TUN)
    server.ip("route add ::/0 dev tun0", "route add 0.0.0.0/0 dev tun0")
    for name in "all", "tun0":
        server.sysctl(f"net/ipv4/conf/{name}/rp_filter", 0)
    macs = Choices([NO_MAC], [NO_MAC])
    odd = OddFrames(FieldValues(macs, macs, names=["web1", "other"], sources={
        6: Choices([THEIRS, THEIRS_GLOBAL], ["::", "::1", "ff02::1", "2001:db8:86dd::8", OURS]),
        4: Choices([THEIRS_IPV4], ["0.0.0.0", "127.0.0.1", "198.51.100.255", OURS_IPV4])
    }, destinations={
        6: Choices([OURS, OURS_GLOBAL], ["::1", "fe80::1", "fe80::99", "ff02::1"]),
        4: Choices([OURS_IPV4], ["127.0.0.1", "198.51.100.9", "198.51.100.255", "224.0.0.1"])
    }), int(os.environ.get("NIXDP_TEST_SEED", 4620)))
    requests = [odd.frame(number) for number in range(ODD_COUNT)]
    assert replies("none") == replies("tc")
    assert sum(count for key, count in server.counters("tun0").items()
               if key.startswith("xdp.") and key.endswith(".answered")) > ODD_COUNT / 10


def test_one_program_serves_a_tun_and_a_veth(server, probe, tun):
    server.nixdp("attach", "eth0", "tun0")
    assert program_id(server, "tun0") == program_id(server, "eth0") is not None
    for each in probe, tun, probe:
        Responder(each, "tc").answers(each.query(IPV6, flags=L),
                                      address_list(each.target.link_local), flags=L)


def test_a_tun_that_comes_later_joins_the_veths_program(lab, server, probe):
    server.nixdp("attach", "eth0", "tun*")
    tun = TunProbe(lab, server)
    wait_until_served(server, "eth0", "tun0")
    wait_for_address(server, OURS, "tun0")
    wait_for(lambda: program_id(server, "tun0") == program_id(server, "eth0"), "one program")
    for each in probe, tun:
        Responder(each, "tc").answers(each.query(NOOP))


@pytest.mark.parametrize("kind, poses_as", [(IFF_TUN, ARPHRD_ETHER), (IFF_TAP, ARPHRD_NONE)])
def test_a_link_that_poses_as_another_type_is_left_to_the_stack(lab, server, kind, poses_as):
    fcntl.ioctl(Tun(lab, server, kind | IFF_NO_PI).file, TUNSETLINK, poses_as)
    result = server.attach("--mode", "tc", interface="tun0", check=False)
    assert result.returncode == 1 and "changed the link's type" in result.stderr
    server.attach(interface="tun0")
    status = server.status("tun0")
    assert status["mode"] == "none" and "changed the link's type" in status["mode_reason"]


def test_a_tun_is_served_again_after_a_visit_to_another_namespace(lab, server, tun):
    server.attach(interface="tun0")
    supervisor = server.status("tun0")["supervisor_pid"]
    other = lab.host("other")
    with stopped(supervisor):
        server.ip(f"link set tun0 netns {other.pid}")
        other.ip(f"link set tun0 netns {server.pid}")
    server.ip("link set tun0 up", f"address add {OURS}/64 dev tun0 nodad")
    wait_for_address(server, OURS, "tun0")
    assert_answers(tun)


def test_a_later_link_with_its_index_is_not_taken_for_it(lab, server, tun):
    index = tun.target.index
    server.attach(interface="tun0")
    send_signal(signal.SIGKILL, *pids(server, "tun0").values())
    tun.socket.file.close()
    server.ip(f"link add tun0 index {index} type bridge")
    assert server.served() == {}
