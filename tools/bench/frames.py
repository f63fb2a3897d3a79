# SPDX-License-Identifier: MIT
"""The frames that the benchmark sends and the replies that they must get, from the RFCs."""

import random
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from ipaddress import IPv6Network, ip_address
from socket import IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_TCP
from typing import NamedTuple

HOST_MAC, PEER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
HOST_LINK_LOCAL, HOST_GLOBAL, HOST_IPV4 = "fe80::1", "2001:db8::1", "192.0.2.1"
HOST_NAME = "bench.example.org"
PEER_LINK_LOCAL, PEER_GLOBAL, PEER_IPV4 = "fe80::2", "2001:db8::1:0:0", "192.0.2.2"

ETHERNET_SIZE, IPV4_SIZE, IPV6_SIZE, FRAME_MIN = 14, 20, 40, 60
ETHERTYPE_IPV4, ETHERTYPE_IPV6 = 0x0800, 0x86DD
HOP_LIMIT = 64
DOMAIN_REQUEST, DOMAIN_REPLY, ECHO_REQUEST, ECHO_REPLY, QUERY, REPLY = 37, 38, 128, 129, 139, 140
SUBJECT_IPV6, SUBJECT_NAME = 0, 1
NOOP, NODE_NAME, NODE_ADDRESSES, IPV4_ADDRESSES = 0, 2, 3, 4
LINK_LOCAL_AND_GLOBAL = 0x08 | 0x20
NONCE = b"\xff\xff\xff\xffbnch"
FLOW_LABEL_AT, SOURCE_AT, DESTINATION_AT, NONCE_AT = 16, 22, 38, 62
# The word of an address in which sources differ.
NETWORK_WORD, HOST_WORD = 4, 12
ZERO_TTL, LONGEST_TTL = bytes(4), (2**31 - 1).to_bytes(4, "big")


class Ends(NamedTuple):
    """The addresses of a query. The destination is its subject too."""

    source: str = PEER_LINK_LOCAL
    destination: str = HOST_LINK_LOCAL

    def packed(self) -> bytes:
        return packed(self.source) + packed(self.destination)


def packed(address: str) -> bytes:
    return ip_address(address).packed


def source_word(number: int) -> int:
    """What sets a source apart. The bit that stays clear leaves room for rules between them."""
    return number * 0x9E3779B1 & 0xFEFFFFFF


@cache
def source_words(sources: int) -> frozenset[int]:
    return frozenset(map(source_word, range(sources)))


def full_policy() -> list[str]:
    """127 rules. The shortest allows the sources, and the denials lie between them."""
    options, chance = ["--allow", "2001:db8::/32"], random.Random(0)
    for word in NETWORK_WORD, HOST_WORD:
        shortest = 8 * word + 8
        for number in range(63):
            gap = (4 * number + 1) << 128 - shortest | chance.getrandbits(128 - shortest)
            length = shortest + number % (129 - shortest)
            denied = IPv6Network((int(ip_address(PEER_GLOBAL)) ^ gap, length), strict=False)
            options += ["--deny", str(denied)]
    return options


def flip(data: bytes, at: int, word: int) -> bytes:
    flipped = int.from_bytes(data[at:at + 4], "big") ^ word
    return data[:at] + flipped.to_bytes(4, "big") + data[at + 4:]


def wire_name(name: str) -> bytes:
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


def checksum(data: bytes) -> bytes:
    # 2**16 is 1 modulo 0xffff, so the remainder is the one's-complement sum of the words.
    return (-int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF).to_bytes(2, "big")


def ethernet(ethertype: int) -> bytes:
    return bytes.fromhex((HOST_MAC + PEER_MAC).replace(":", "")) + ethertype.to_bytes(2, "big")


def ipv6_frame(protocol: int, payload: bytes, ends: Ends = Ends()) -> bytes:
    header = struct.pack("!IHBB", 6 << 28, len(payload), protocol, HOP_LIMIT)
    return ethernet(ETHERTYPE_IPV6) + header + ends.packed() + payload


def ipv4_frame(protocol: int, payload: bytes) -> bytes:
    start = struct.pack("!BxH4xBB", 0x45, IPV4_SIZE + len(payload), HOP_LIMIT, protocol)
    addresses = packed(PEER_IPV4) + packed(HOST_IPV4)
    header = start + checksum(start + addresses) + addresses
    return (ethernet(ETHERTYPE_IPV4) + header + payload).ljust(FRAME_MIN, b"\0")


def pseudo_header(addresses: bytes, size: int) -> bytes:
    return addresses + struct.pack("!II", size, IPPROTO_ICMPV6)


def icmp6_frame(kind: int, code: int, body: bytes, ends: Ends) -> bytes:
    start = bytes([kind, code])
    pseudo = pseudo_header(ends.packed(), 4 + len(body))
    return ipv6_frame(IPPROTO_ICMPV6, start + checksum(pseudo + start + body) + body, ends)


def bystander(version: int, protocol: int) -> bytes:
    """A TCP acknowledgement or a UDP datagram. XDP reads no checksum of theirs, so none is set."""
    ports = struct.pack("!HH", 49152, 443)
    if protocol == IPPROTO_TCP:
        payload = ports + struct.pack("!IIBBH4x", 1, 1, 5 << 4, 0x10, 65535)
    else:
        payload = ports + struct.pack("!H2x", 8 + 64) + bytes(64)
    return ipv6_frame(protocol, payload) if version == 6 else ipv4_frame(protocol, payload)


@dataclass(frozen=True)
class Exchange:
    """A query, and what follows the checksum in its reply: `head`, then `entries` in any order."""

    query: bytes
    reply_type: int
    head: bytes
    entries: tuple[bytes, ...] = ()
    sources: int = 1  # that the peer varies the query's into
    varied: int = NETWORK_WORD
    floor_size: int = 0  # of what comes back, if a floor gets the query

    @property
    def is_ipv4(self) -> bool:
        return self.query.startswith(ethernet(ETHERTYPE_IPV4))

    @property
    def icmp_offset(self) -> int:
        return ETHERNET_SIZE + (IPV4_SIZE if self.is_ipv4 else IPV6_SIZE)

    @property
    def subject_size(self) -> int:
        return len(self.query) - self.icmp_offset - 4 - len(self.head)

    @property
    def reply_size(self) -> int:
        return (self.floor_size
                or self.icmp_offset + 4 + len(self.head) + sum(map(len, self.entries)))

    @property
    def load(self) -> dict[str, object]:
        """As the probe takes it."""
        return {"query": self.query.hex(), "sources": self.sources, "varied": self.varied}

    def bounced(self) -> "Exchange":
        """The same query, sent to the program that only flips its type."""
        return replace(self, reply_type=REPLY, floor_size=len(self.query))

    def resized(self) -> "Exchange":
        """The same, for the program that also gives the frame the size of the reply."""
        return replace(self, query=flip(self.query, FLOW_LABEL_AT, self.reply_size << 16),
                       reply_type=REPLY, floor_size=self.reply_size)

    def from_source(self, word: int) -> "Exchange":
        """The query as the peer sends it for one of the sources."""
        query = flip(flip(self.query, SOURCE_AT + self.varied, word), NONCE_AT, word)
        return replace(self, query=query, head=flip(self.head, 4, word), sources=1)

    def accepts(self, reply: bytes) -> bool:
        at = self.icmp_offset
        if self.sources > 1:
            querier_at = SOURCE_AT if self.floor_size else DESTINATION_AT
            word, = struct.unpack_from("!I", reply, querier_at + self.varied)
            return word in source_words(self.sources) and self.from_source(word).accepts(reply)
        if self.floor_size:
            flipped = self.query[:at] + bytes([REPLY]) + self.query[at + 1:]
            return len(reply) == self.floor_size and reply.startswith(flipped[:self.floor_size])
        return (len(reply) == self.reply_size
                and reply[:ETHERNET_SIZE] == self.query[6:12] + self.query[:6] + self.query[12:14]
                and self.accepts_ip(reply[ETHERNET_SIZE:at], reply[at:])
                and self.accepts_message(reply[at:]))

    def accepts_ip(self, header: bytes, message: bytes) -> bool:
        width = 4 if self.is_ipv4 else 16
        asked = self.query[self.icmp_offset - 2 * width:self.icmp_offset]
        addresses = asked[width:] + asked[:width]
        if self.is_ipv4:
            sound = (struct.unpack_from("!2xH5xB", header) == (IPV4_SIZE + len(message),
                                                               IPPROTO_ICMP)
                     and checksum(header) == checksum(message) == bytes(2))
        else:
            sound = (struct.unpack_from("!4xHB", header) == (len(message), IPPROTO_ICMPV6)
                     and checksum(pseudo_header(addresses, len(message)) + message) == bytes(2))
        return sound and header.endswith(addresses)

    def accepts_message(self, message: bytes) -> bool:
        rest = message[4 + len(self.head):]
        step = len(self.entries[0]) if self.entries else 1
        entries = [rest[at:at + step] for at in range(0, len(rest), step)]
        return (message[:2] == bytes([self.reply_type, 0]) and message[4:].startswith(self.head)
                and sorted(entries) == sorted(self.entries))


def ni_exchange(qtype: int, flags: int, code: int, subject: bytes, entries: list[bytes],
                ends: Ends) -> Exchange:
    head = struct.pack("!HH", qtype, flags) + NONCE
    return Exchange(icmp6_frame(QUERY, code, head + subject, ends), REPLY, head, tuple(entries))


def noop(ends: Ends = Ends()) -> Exchange:
    return ni_exchange(NOOP, 0, SUBJECT_NAME, b"", [], ends)


def node_addresses(ends: Ends = Ends(), more: Iterable[str] = (),
                   ttl: bytes = ZERO_TTL) -> Exchange:
    entries = [ttl + packed(address) for address in (HOST_LINK_LOCAL, HOST_GLOBAL, *more)]
    return ni_exchange(NODE_ADDRESSES, LINK_LOCAL_AND_GLOBAL, SUBJECT_IPV6,
                       packed(ends.destination), entries, ends)


def ipv4_addresses(ends: Ends = Ends()) -> Exchange:
    return ni_exchange(IPV4_ADDRESSES, 0, SUBJECT_IPV6, packed(ends.destination),
                       [ZERO_TTL + packed(HOST_IPV4)], ends)


def node_name(ends: Ends = Ends()) -> Exchange:
    return ni_exchange(NODE_NAME, 0, SUBJECT_IPV6, packed(ends.destination),
                       [ZERO_TTL + wire_name(HOST_NAME)], ends)


def name_subject(name: str = HOST_NAME) -> Exchange:
    return ni_exchange(NODE_NAME, 0, SUBJECT_NAME, wire_name(name), [ZERO_TTL + wire_name(name)],
                       Ends())


def echo() -> Exchange:
    """As long as the query with a name subject, which it is compared with."""
    body = struct.pack("!HH", 1, 1) + NONCE + wire_name(HOST_NAME)
    return Exchange(icmp6_frame(ECHO_REQUEST, 0, body, Ends()), ECHO_REPLY, body)


def domain_name() -> Exchange:
    start, head = bytes([DOMAIN_REQUEST, 0]), struct.pack("!HH", 1, 1)
    query = ipv4_frame(IPPROTO_ICMP, start + checksum(start + head) + head)
    return Exchange(query, DOMAIN_REPLY, head, (ZERO_TTL + wire_name(HOST_NAME),))
