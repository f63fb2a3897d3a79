# SPDX-License-Identifier: MIT
"""Sends hand-made frames from one port to another, and collects what comes back."""

import os
import socket
import struct
import time
from dataclasses import dataclass, field
from ipaddress import ip_address

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from . import frames
from .frames import DomainName, NodeInfo
from .wait import TIMEOUT

ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
RECEIVE_BUFFER = 32 << 20
FRAME_MAX = 65536
ETHERNET_SIZE, IPV6_SIZE, IPV4_SIZE = 14, 40, 20
IPV6_ADDRESSES = slice(8, 40)
SHORTEST_FRAME = 60
HOP_LIMIT = 64
DESTINATION = object()


@dataclass
class Reply:
    """All that a reply says. Lengths, checksum, MAC and hop limit were checked on arrival."""

    src: str
    dst: str
    qtype: int
    nonce: bytes
    code: int = frames.SUCCESS
    flags: int = 0
    data: bytes = b""
    frame: bytes = field(default=b"", compare=False, repr=False)


@dataclass
class DomainReply:
    src: str
    dst: str
    identifier: int
    sequence: int
    data: bytes
    code: int = 0
    frame: bytes = field(default=b"", compare=False, repr=False)


def reply_to(request, data=b"", **fields):
    """The reply that `request` should get. `fields` override what is copied from it."""
    if DomainName in request:
        ip, asked = request[IP], request[DomainName]
        return DomainReply(ip.dst, ip.src, asked.identifier, asked.sequence, data, **fields)
    ip, asked = request[IPv6], request[NodeInfo]
    copied = {"src": ip.dst, "dst": ip.src, "qtype": asked.qtype, "nonce": asked.nonce}
    return Reply(data=data, **{**copied, **fields})


def _parse_ipv6(frame):
    header, message = frame[ETHERNET_SIZE:][:IPV6_SIZE], frame[ETHERNET_SIZE + IPV6_SIZE:]
    ip = IPv6(header)
    if ip.nh != frames.ICMPV6 or message[0] != frames.REPLY:
        return None
    assert (ip.version, ip.plen, ip.hlim) == (6, len(message), HOP_LIMIT)
    pseudo_header = header[IPV6_ADDRESSES] + struct.pack("!II", len(message), frames.ICMPV6)
    assert checksum(pseudo_header + message) == 0, "the reply's checksum is wrong"
    reply = NodeInfo(message)
    return Reply(ip.src, ip.dst, reply.qtype, reply.nonce, reply.code, reply.flags, reply.data,
                 frame)


def _parse_ipv4(frame):
    header, message = frame[ETHERNET_SIZE:][:IPV4_SIZE], frame[ETHERNET_SIZE + IPV4_SIZE:]
    ip = IP(header)
    if ip.proto != frames.ICMP or ip.frag or message[0] != frames.DOMAIN_REPLY:
        return None
    message, padding = message[:ip.len - IPV4_SIZE], message[ip.len - IPV4_SIZE:]
    assert (ip.version, ip.len, ip.ttl) == (4, IPV4_SIZE + len(message), HOP_LIMIT)
    assert not padding or (len(frame) == SHORTEST_FRAME and not any(padding))
    assert (checksum(header), checksum(message)) == (0, 0), "the reply's checksums are wrong"
    reply = DomainName(message)
    return DomainReply(ip.src, ip.dst, reply.identifier, reply.sequence, reply.data, reply.code,
                       frame)


PARSERS = {b"\x86\xdd": _parse_ipv6, b"\x08\x00": _parse_ipv4}


class Probe:
    """A querier on `port` whose frames go to `target`, another port, unless told otherwise."""

    def __init__(self, port, target):
        self.port = port
        self.target = target
        self.checks_mac = True
        self.socket = port.host.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER)
        self.socket.bind((port.name, ETH_P_ALL))

    def frame(self, payload, src=None, dst=None, mac=None):
        """Wraps a payload in IPv6 and Ethernet. The addresses default to the link-local ones."""
        dst = dst or self.target.link_local
        mac = mac or (frames.multicast_mac(dst) if ip_address(dst).is_multicast
                      else self.target.mac)
        return (Ether(src=self.port.mac, dst=mac)
                / IPv6(src=src or self.port.link_local, dst=dst) / payload)

    def query(self, qtype, subject=DESTINATION, src=None, dst=None, mac=None, header=None,
              **fields):
        """A frame with a query, behind an extension `header` if given. See frames.query().

        The subject defaults to the destination, or to none for NOOP.
        """
        if subject is DESTINATION:
            subject = None if qtype == frames.NOOP else dst or self.target.link_local
        message = frames.query(qtype, subject, **fields)
        return self.frame(message if header is None else header / message, src, dst, mac)

    def domain_request(self, src, dst, mac=None, options=(), **fields):
        """A frame with an RFC 1788 request, with a fresh identifier and sequence number."""
        fresh = {name: int.from_bytes(os.urandom(2), "big") for name in ("identifier", "sequence")}
        return (Ether(src=self.port.mac, dst=mac or self.target.mac)
                / IP(src=src, dst=dst, options=list(options)) / DomainName(**{**fresh, **fields}))

    def send(self, *requests):
        """Takes Scapy packets or bytes. All are built before the first is sent."""
        for frame in [bytes(request) for request in requests]:
            self.socket.send(frame)

    def receive(self, timeout=TIMEOUT):
        """The next Reply or DomainReply, or None after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            self.socket.settimeout(max(deadline - time.monotonic(), 0))
            try:
                frame, (_, _, direction, _, _) = self.socket.recvfrom(FRAME_MAX)
            except (TimeoutError, BlockingIOError):
                return None
            parse = PARSERS.get(frame[12:ETHERNET_SIZE])
            if parse and direction != socket.PACKET_OUTGOING and (reply := parse(frame)):
                assert frame[:6].hex(":") == self.port.mac or not self.checks_mac, (
                    "the reply went to another MAC")
                return reply

    def collect(self, count):
        """The next `count` replies, which must come."""
        replies = []
        while len(replies) < count:
            reply = self.receive()
            assert reply, f"{len(replies)} of {count} replies came"
            replies.append(reply)
        return replies

    def ask(self, *requests):
        """Sends a query, or the fragments of one, and returns the next reply, which must come."""
        self.send(*requests)
        return self.collect(1)[0]

    def replies_to(self, *requests, **sentinel_fields):
        """Every undelayed reply to the requests, so [] proves silence without a timeout.

        A NOOP follows them as a sentinel. Its extension header sends it the slow way, through the
        control plane, so its reply is the last. Policy and limits must let it have one.
        """
        sentinel = self.query(frames.NOOP, header=IPv6ExtHdrDestOpt(), **sentinel_fields)
        self.send(*requests, sentinel)
        replies = []
        while True:
            reply = self.receive()
            assert reply, "the sentinel got no reply"
            if isinstance(reply, Reply) and reply.nonce == sentinel[NodeInfo].nonce:
                return replies
            replies.append(reply)
