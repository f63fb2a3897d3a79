# SPDX-License-Identifier: MIT
"""The fast path answers just those frames that the kernel's stack lets the control plane answer.

The oracle is `--mode none`, on the same link. These tests vary a frame's bytes, the kind of link,
and what the kernel knows of the frame beside its bytes. To try other bytes, set NIXDP_TEST_SEED.
tests/vm/test_tunnels.py and test_stacked.py have the kinds that need a distribution's kernel.
"""

import json
import os
import socket
import struct
from dataclasses import dataclass, replace

import pytest
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
from scapy.utils import checksum

from lib.frames import ICMPV6, IPV6, NAME, NOOP, dns_name, multicast_mac, ttl
from lib.hooks import compile_program
from lib.host import NIXDP
from lib.instance import wait_for_periodic_checks
from lib.lab import Port
from lib.odd_frames import Choices, FieldValues, OddFrames
from lib.probe import ETH_P_ALL, ETHERNET_SIZE, FRAME_MAX, IPV6_SIZE, PARSERS, Reply, reply_to
from lib.responder import UNLIMITED
from lib.split import SOL_PACKET, send_in_pieces
from lib.wait import wait_for, wait_until_equal

SEED = int(os.environ.get("NIXDP_TEST_SEED", 4620))
COUNT, COUNT_FOR_A_KIND, BATCH = 20000, 1500, 50
SERVER_MAC, CLIENT_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
VLAN_7 = b"\x81\0\0\7"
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


VXLAN = "type vxlan dstport 4789"
TO_THE_CLIENT = f"{VXLAN} id 5 remote 198.18.0.2"
EXTERNAL = f"link add below up {VXLAN} external"
BRIDGE = ["link add eth0 type bridge mcast_snooping 0", "link set below master eth0"]
# The `ip` commands that make the server's eth0, on top of the veth wire0.
KINDS = {
    "bridge": [BRIDGE[0], "link set wire0 master eth0"],
    "macvlan": ["link add eth0 link wire0 type macvlan mode bridge"],
    "passthru": ["link add eth0 link wire0 type macvlan mode passthru"],
    "vxlan": [f"link add eth0 {TO_THE_CLIENT} nolearning"],
    "vxlan-learning": [f"link add eth0 {VXLAN} id 5"],
    "vxlan-bridge": [f"link add below up {TO_THE_CLIENT}", *BRIDGE],
    "vxlan-external": [f"link add eth0 {VXLAN} external"],
    "vxlan-external-bridge": [EXTERNAL, *BRIDGE],
    "vxlan-external-macvlan": [EXTERNAL, "link add eth0 link below type macvlan"],
    "vxlan-static": [f"link add eth0 {VXLAN} id 5 nolearning"],
    "vxlan-gbp": [f"link add eth0 {TO_THE_CLIENT} gbp"],
}


@pytest.fixture
def ports(lab, request):
    """Joined by the kind of link that the test names, or else by the usual veth."""
    server, client = lab.host("web1"), lab.host("client")
    kind = getattr(request, "param", None)
    if not kind:
        return lab.connect(server, client)
    is_tunnel = "vxlan" in kind
    server.ip(f"link add wire0 up type veth peer name {'wire0' if is_tunnel else 'eth0'} "
              f"netns {client.pid}", *KINDS[kind])
    if is_tunnel:
        server.ip("address add 198.18.0.1/24 dev wire0")
        client.ip("link set wire0 up", "address add 198.18.0.2/24 dev wire0",
                  f"link add eth0 {VXLAN} id 5 remote 198.18.0.1 nolearning"
                  + " gbp" * ("gbp" in kind))
    made = Port(server, "eth0", SERVER_MAC, "fe80::1"), Port(client, "eth0", CLIENT_MAC, "fe80::2")
    for port, peer in made, made[::-1]:
        port.peers = [peer]
        port.host.ip(f"link set eth0 address {port.mac} addrgenmode none", "link set eth0 up")
    for port in made:
        wait_for(lambda: port.host.link("eth0")["operstate"] in ("UP", "UNKNOWN"), "the link")
    for port in made:
        port.add_address(f"{port.link_local}/64")
    return made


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


def compare_odd_frames(server, probe, values, count, modes, blind_to_tags=None):
    """The modes share one test, since the frames and the stack's replies take seconds to get."""
    odd = OddFrames(values, SEED)
    requests = [odd.frame(number) for number in range(count)]
    probe.checks_mac = False
    expected = replies_to(server, probe, "none", requests)
    for mode in modes:
        before = server.counters()
        actual = replies_to(server, probe, mode, requests)
        differences = [(requests[number].hex()[:200], expected.get(number), actual.get(number))
                       for number in range(count) if expected.get(number) != actual.get(number)
                       and not (mode == blind_to_tags and requests[number][12:16] == VLAN_7)]
        assert differences == [], mode
        in_kernel = sum(count for key, count in (server.counters() - before).items()
                        if key.startswith("xdp.") and key.endswith(".answered"))
        assert count / 10 < in_kernel < len(actual) < count / 2, mode


@pytest.mark.parametrize("second_link_local", [False, True])
def test_odd_frames_get_the_replies_that_the_stack_allows(server, probe, many_addresses,
                                                          second_link_local):
    if second_link_local:
        probe.target.add_address("fe80::3/64")
    compare_odd_frames(server, probe, VALUES, COUNT, ["native", "generic", "tc"])


@pytest.mark.parametrize("ports", ["bridge", "macvlan", "passthru", "vxlan", "vxlan-bridge"],
                         indirect=True)
def test_odd_frames_on_other_kinds_of_link(request, server, probe, many_addresses):
    """Two known problems are left out: checksums in a tunnel, and tags that XDP can't see."""
    # A macvlan delivers what is sent to a group later, and so behind the sentinel.
    values = replace(VALUES, target_macs=Choices([SERVER_MAC], ["02:00:00:00:00:99"]),
                     wrong_checksums="vxlan" not in request.node.callspec.params["ports"])
    compare_odd_frames(server, probe, values, COUNT_FOR_A_KIND, ["generic", "tc"], "generic")


def assert_answered(server, probe, counted, request=None):
    request = request or probe.query(NAME)
    with server.counting(counted):
        assert probe.ask(request) == reply_to(request, ttl() + dns_name("web1"))


@pytest.mark.parametrize("ports", ["vxlan-learning"], indirect=True)
def test_a_vxlan_that_learns_needs_no_remote(server, probe):
    server.attach()
    assert_answered(server, probe, {"xdp.name.answered": 1})


@pytest.mark.parametrize("ports, reason", [
    ("vxlan-external", "is external"), ("vxlan-external-bridge", "a tunnel below"),
    ("vxlan-external-macvlan", "a tunnel below"), ("vxlan-static", "does not learn"),
    ("vxlan-gbp", "group policy")], indirect=["ports"])
def test_a_link_on_which_only_the_stack_can_reply(server, probe, reason):
    """The way back is in a route, or in an entry for the next hop's MAC and not the query's."""
    if reason == "does not learn":
        server.run("bridge", "fdb", "add", CLIENT_MAC, "dev", "eth0", "dst", "198.18.0.2")
    else:
        server.ip("route add fe80::2 dev eth0 encap ip id 5 dst 198.18.0.2")
    query = probe.query(NAME)
    query.src = "02:00:00:00:00:99"
    server.nixdp("attach", "eth*")
    assert_answered(server, probe, {"control.name.answered": 1}, query)
    status = server.status()
    assert (status["mode"], status["health"]) == ("none", "ok") and reason in status["mode_reason"]
    for mode in "tc", "generic":
        refusal = server.attach("--mode", mode, check=False)
        assert refusal.returncode == 1
        assert reason in refusal.stderr and "--mode none" in refusal.stderr


@pytest.mark.parametrize("ports", ["vxlan-external-bridge"], indirect=True)
def test_a_port_that_was_there_from_the_start_is_no_change(server):
    process = server.spawn(NIXDP, "attach", "eth0", "--foreground")
    assert "none mode" in process.stdout.readline()
    wait_for_periodic_checks(server)
    process.terminate()
    assert "has changed" not in process.communicate()[1]


@pytest.mark.parametrize("ports", ["bridge"], indirect=True)
@pytest.mark.parametrize("mode, meanwhile", [("auto", "off"), ("tc", "paused")])
def test_a_bridge_follows_its_ports(server, probe, mode, meanwhile):
    server.attach("--mode", mode)
    server.ip(EXTERNAL, BRIDGE[1])
    wait_until_equal(lambda: server.status()["fast_path"], meanwhile)
    status = server.status()
    assert "a tunnel below" in " ".join([status["mode_reason"], *status["warnings"]])
    server.ip("link set below nomaster")
    wait_until_equal(lambda: server.status()["fast_path"], "active")
    assert_answered(server, probe, {"xdp.name.answered": 1})


def test_the_queries_of_a_passthru_macvlan_are_not_its_parents(server, probe, hook):
    """The two have one MAC, and so as a rule one link-local address."""
    server.attach("--mode", hook)
    server.ip("link add upper link eth0 up type macvlan mode passthru",
              "address add fe80::1/64 dev upper nodad",
              f"neighbour add fe80::2 lladdr {CLIENT_MAC} dev upper")
    server.attach("--name", "upper", interface="upper")
    wait_until_equal(lambda: server.status()["fast_path"], "paused")
    query = probe.query(NAME)
    assert probe.replies_to(query) == [reply_to(query, ttl() + dns_name("upper"))]


# What the kernel knows beside the bytes. Only a tun delivers a query as GSO: see test_tun.py.

PACKET_AUXDATA, PACKET_VNET_HDR, TP_STATUS_VLAN_VALID = 8, 15, 0x10
NEEDS_CSUM = 1
DOT1Q, DOT1AD = 0x8100, 0x88a8
MODES = "none", "native", "generic", "tc"
# A veth carries such a tag beside the frame, as a NIC that strips it would.
TAG_BY_MARK = """
    if (context->mark)
        bpf_skb_vlan_push(context, __builtin_bswap16(context->mark >> 16), context->mark & 0xffff);
    return -1;"""
MARKED, OTHER_HOST, VERIFIED = 101, 102, 103
LABEL_BY_HOP_LIMIT = f"""
    __u8 limit = 0;
    bpf_skb_load_bytes(context, context->protocol == __builtin_bswap16(0x800) ? 22 : 21, &limit, 1);
    if (limit == {MARKED})
        context->mark = context->priority = context->tc_index = 7;
    if (limit == {OTHER_HOST})
        bpf_skb_change_type(context, {socket.PACKET_OTHERHOST});
    if (limit == {VERIFIED})
        bpf_csum_level(context, BPF_CSUM_LEVEL_INC);
    return -1;"""
DROP_LABELLED = "return context->mark || context->priority || context->tc_index ? 2 : -1;"


@dataclass
class Arrival:
    """How a batch of requests arrives, and who must answer the plain ones among them."""

    by: str = "fast path"  # or "stack", or "nobody"
    modes: tuple = MODES
    stripped: tuple = (0, 0)  # a tag's type and value
    tags: tuple = ()  # in the frame
    hop_limit: int = 64
    checksum: str = "right"  # or "wrong", or "left" to an offload
    in_pieces: bool = False


ARRIVALS = [
    Arrival(),
    Arrival(tags=[(DOT1Q, 0)]),
    Arrival(tags=[(DOT1AD, 0xf000)]),
    Arrival("stack", tags=[(DOT1AD, 0), (DOT1Q, 0)]),
    Arrival("nobody", tags=[(DOT1Q, 0xe007)]),
    Arrival("nobody", tags=[(DOT1Q, 0), (DOT1Q, 7)]),
    # XDP can't see a stripped tag. In generic mode the reply keeps it.
    Arrival(stripped=(DOT1Q, 0xe000), modes=("none", "native", "tc")),
    Arrival(stripped=(DOT1AD, 0), modes=("none", "native", "tc")),
    Arrival("stack", stripped=(DOT1Q, 0), tags=[(DOT1Q, 0)], modes=("none", "tc")),
    Arrival("nobody", stripped=(DOT1Q, 7), modes=("none", "tc")),
    Arrival(hop_limit=MARKED),
    # XDP runs before the filter that does these.
    Arrival("nobody", hop_limit=OTHER_HOST, modes=("none", "tc")),
    Arrival(hop_limit=VERIFIED),
    Arrival("stack", hop_limit=VERIFIED, checksum="wrong", modes=("none", "tc")),
    Arrival("stack", checksum="left"),
    Arrival(in_pieces=True),
    Arrival(in_pieces=True, tags=[(DOT1Q, 0)]),
]


def add_program(host, direction, body, directory):
    host.run("tc", "qdisc", "replace", "dev", "eth0", "clsact")
    host.run("tc", "filter", "add", "dev", "eth0", direction, "bpf", "direct-action", "object",
             compile_program(directory, "tc", body), "section", "tc")


class Sender:
    def __init__(self, port, directory):
        add_program(port.host, "egress", TAG_BY_MARK, directory)
        self.port = port
        self.socket = port.host.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        self.socket.bind((port.name, 0))

    def send(self, request, arrival, count=1):
        request = request.copy()
        is_ipv6 = IPv6 in request
        setattr(request[IPv6 if is_ipv6 else IP], "hlim" if is_ipv6 else "ttl", arrival.hop_limit)
        frame, offloads = bytearray(bytes(request)), bytes(10)
        start = len(frame) - len(request.lastlayer())
        if is_ipv6 and arrival.checksum == "wrong":
            frame[start + 2] ^= 1
        if is_ipv6 and arrival.checksum == "left":
            pseudo_header = (frame[ETHERNET_SIZE + 8:ETHERNET_SIZE + IPV6_SIZE]
                             + struct.pack("!II", len(frame) - start, ICMPV6))
            struct.pack_into("!H", frame, start + 2, checksum(bytes(pseudo_header)) ^ 0xffff)
            offloads = struct.pack("BBHHHH", NEEDS_CSUM, 0, 0, 0, start, 2)
        frame[12:12] = b"".join(struct.pack("!HH", *tag) for tag in arrival.tags)
        if arrival.in_pieces:
            send_in_pieces(self.port, frame)
            return
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_MARK,
                               struct.pack("I", arrival.stripped[0] << 16 | arrival.stripped[1]))
        for _ in range(count):
            self.socket.send(offloads + frame)


def replies_with_tags(listener, last):
    """The replies up to the one to `last`, as they were on the wire."""
    found = []
    while True:
        frame, ((_, _, facts),), _, (_, _, direction, _, _) = listener.recvmsg(FRAME_MAX, 64)
        if direction == socket.PACKET_OUTGOING:
            continue
        reply = PARSERS.get(frame[12:ETHERNET_SIZE], lambda frame: None)(frame)
        if reply == reply_to(last, getattr(reply, "data", b"")):
            return sorted(found)
        if reply:
            status, tag = struct.unpack("I12xH2x", facts)
            found.append((frame.hex(), tag if status & TP_STATUS_VLAN_VALID else -1))


def test_what_the_kernel_knows_of_a_frame(server, client, probe, dual_stack, tmp_path):
    add_program(server, "ingress", LABEL_BY_HOP_LIMIT, tmp_path)
    add_program(server, "egress", DROP_LABELLED, tmp_path)
    sender = Sender(probe.port, tmp_path)
    listener = client.socket(socket.AF_PACKET, socket.SOCK_RAW)
    listener.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    listener.bind(("eth0", ETH_P_ALL))
    # Their replies are as long, longer and shorter.
    plain = [probe.query(NOOP), probe.query(NAME), probe.query(IPV6)]
    others = [probe.query(NAME, "web1"), probe.query(NAME, header=IPv6ExtHdrDestOpt()),
              probe.domain_request("192.0.2.2", "192.0.2.1")]
    # Each family has a socket, so each needs a last request that takes the slow way.
    ends = [probe.query(NOOP, header=IPv6ExtHdrDestOpt()),
            probe.domain_request("192.0.2.2", "192.0.2.1", data=b"slow")]
    expected = {}
    for mode in MODES:
        server.attach("--mode", mode, *OPTIONS)
        for arrival in (each for each in ARRIVALS if mode in each.modes):
            before, replies = server.queries_seen_by_stack(), []
            for request in plain + others:
                sender.send(request, arrival)
            for last in ends:
                probe.send(last)
                replies += replies_with_tags(listener, last)
            assert sorted(replies) == expected.setdefault(repr(arrival), sorted(replies)), (
                mode, arrival)
            assert len(replies) == (0 if arrival.by == "nobody" else len(plain + others)), arrival
            by = "stack" if mode == "none" and arrival.by != "nobody" else arrival.by
            assert server.queries_seen_by_stack() - before == (
                {"nobody": 1, "fast path": 3, "stack": 6}[by]), (mode, arrival)


def test_a_flood_with_priority_tags_is_shed(server, probe, tmp_path):
    count = 2000
    sender = Sender(probe.port, tmp_path)
    for mode in "native", "generic", "tc":
        server.attach("--mode", mode, "--source-rate-limit", 1)
        for arrival in Arrival(stripped=(DOT1Q, 0)), Arrival(tags=[(DOT1AD, 0x2000)]):
            before = server.counters()
            sender.send(probe.query(NAME, "web1"), arrival, count)
            wait_for(lambda: (server.counters() - before)["xdp.name.shed"] > count / 4, arrival)


def test_other_traffic_keeps_its_priority_tag(server, probe, hook):
    """XDP takes the tag off whatever may be a query, and must put it back."""
    server.attach("--mode", hook, "--icmp4")
    tap = server.socket(socket.AF_PACKET, socket.SOCK_RAW)
    tap.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    tap.bind(("eth0", ETH_P_ALL))
    for frame in map(bytes, (probe.frame(IPv6ExtHdrDestOpt()), probe.query(NAME, "other"),
                             probe.domain_request("192.0.2.2", "192.0.2.9", type=8, data=b"ping"))):
        probe.send(frame[:12] + struct.pack("!HH", DOT1AD, 0xa000) + frame[12:])
        while (received := tap.recvmsg(FRAME_MAX, 64))[0] != frame:
            pass
        assert struct.unpack("16xHH", received[1][0][2]) == (0xa000, DOT1AD)


# What the manual says is bypassed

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


NETFILTER_HOOKS = {"bridge": ["prerouting", "input", "output", "postrouting"],
                   "inet": ["prerouting", "input", "output", "postrouting"]}


@pytest.mark.parametrize("ports", ["bridge"], indirect=True)
def test_on_a_bridge_netfilter_sees_what_the_manual_says(server, probe):
    def hooks_passed():
        listing = json.loads(server.run("nft", "--json", "reset", "counters").stdout)["nftables"]
        return {f"{counter['family']} {counter['name']}" for each in listing
                if (counter := each.get("counter")) and counter["packets"]}

    server.run("nft", "--file", "-", input="".join(f"""
        table {family} seen {{
            counter at_{hook} {{ }}
            chain at_{hook} {{
                type filter hook {hook} priority 0
                icmpv6 type {{ 139, 140 }} counter name at_{hook}
            }}
        }}\n""" for family, hooks in NETFILTER_HOOKS.items() for hook in hooks))
    server.attach()
    of_the_bridge = {f"bridge at_{hook}" for hook in NETFILTER_HOOKS["bridge"]}
    for br_netfilter, expected in (0, of_the_bridge), (1, of_the_bridge | {"inet at_prerouting"}):
        server.sysctl("net/bridge/bridge-nf-call-ip6tables", br_netfilter)
        assert_answered(server, probe, {"xdp.name.answered": 1})
        assert hooks_passed() == expected
