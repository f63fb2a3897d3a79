# SPDX-License-Identifier: MIT
"""RFC 4620 and RFC 1788 messages, written from the specifications and not from the product.

Scapy's own Node Information layers guess at the Data and rewrite it. These carry it as it is, so a
test can build a wrong message as easily as a right one.
"""

import hashlib
import os
import struct
from ipaddress import IPv6Address, ip_address

from scapy.fields import BitField, ByteField, ShortField, StrField, StrFixedLenField, XShortField
from scapy.layers.inet import IP
from scapy.layers.inet6 import (IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop,
                                IPv6ExtHdrRouting, in6_chksum)
from scapy.packet import Packet
from scapy.utils import checksum

QUERY, REPLY = 139, 140
DOMAIN_REQUEST, DOMAIN_REPLY = 37, 38
SUBJECT_IPV6, SUBJECT_NAME, SUBJECT_IPV4 = range(3)
SUCCESS, REFUSED, UNKNOWN_QTYPE = range(3)
NOOP, QTYPES, NAME, IPV6, IPV4 = range(5)
T, A, C, L, S, G = (1 << bit for bit in range(6))

ALL_NODES = "ff02::1"
LONG_DOMAIN = "d" * 60 + ".example"  # 20 names in it fit a reply only if they are compressed
NONCE_SIZE = 8
IPV6_HEADERS = (IPv6, IPv6ExtHdrHopByHop, IPv6ExtHdrDestOpt, IPv6ExtHdrRouting, IPv6ExtHdrFragment)
ICMP, ICMPV6 = 1, 58


def _with_checksum(message, value):
    return message[:2] + struct.pack("!H", value) + message[4:]


class NodeInfo(Packet):
    """A query or a reply. The checksum is computed unless one is given."""

    fields_desc = [
        ByteField("type", QUERY),
        ByteField("code", 0),
        XShortField("cksum", None),
        ShortField("qtype", NOOP),
        BitField("flags", 0, 16),
        StrFixedLenField("nonce", bytes(NONCE_SIZE), NONCE_SIZE),
        StrField("data", b""),
    ]
    overload_fields = {header: {"nh": ICMPV6} for header in IPV6_HEADERS}

    def post_build(self, message, payload):
        message += payload
        if self.cksum is not None or self.underlayer is None:
            return message
        return _with_checksum(message, in6_chksum(ICMPV6, self.underlayer, message))


class DomainName(Packet):
    """An RFC 1788 request or reply. The checksum is computed unless one is given."""

    fields_desc = [
        ByteField("type", DOMAIN_REQUEST),
        ByteField("code", 0),
        XShortField("cksum", None),
        ShortField("identifier", 0),
        ShortField("sequence", 0),
        StrField("data", b""),
    ]
    overload_fields = {IP: {"proto": ICMP}}

    def post_build(self, message, payload):
        message += payload
        return message if self.cksum is not None else _with_checksum(message, checksum(message))


def labels(name):
    """The labels of a name, each behind its length, with no terminator."""
    return b"".join(bytes([len(label)]) + label for label in name.encode().split(b"."))


def dns_name(name):
    """A fully qualified name ends in one zero byte, a single label in two."""
    return labels(name) + (b"\0" if "." in name else b"\0\0")


def pointer(offset):
    return struct.pack("!H", 0xc000 | offset)


def ttl(seconds=0):
    return struct.pack("!I", seconds)


def address_list(*addresses):
    """The Data of a reply to Qtype 3 or 4, with zero TTLs."""
    return b"".join(ttl() + ip_address(address).packed for address in addresses)


def parse_address_list(data, size):
    """[(address, TTL)], for addresses of `size` bytes."""
    return [(str(ip_address(address)), seconds)
            for seconds, address in struct.iter_unpack(f"!I{size}s", data)]


def subject_fields(subject):
    """Code and Data for an address or a name; for bytes, which go as a name; or for None."""
    if subject is None or isinstance(subject, bytes):
        return {"code": SUBJECT_NAME, "data": subject or b""}
    try:
        address = ip_address(subject)
    except ValueError:
        return {"code": SUBJECT_NAME, "data": dns_name(subject)}
    return {"code": SUBJECT_IPV6 if address.version == 6 else SUBJECT_IPV4, "data": address.packed}


def query(qtype, subject=None, **fields):
    """A query with a fresh nonce. `fields` override those that the subject implies."""
    fields = {"nonce": os.urandom(NONCE_SIZE), **subject_fields(subject), **fields}
    return NodeInfo(qtype=qtype, **fields)


def name_groups(name):
    """The groups of a name: RFC 4620's, the older drafts', and that of iputils."""
    label = labels(name.split(".")[0].lower())
    whole, clipped = hashlib.md5(label).digest(), hashlib.md5(label[:-1]).digest()
    prefix = IPv6Address("ff02::2:0:0").packed[:12]
    return [str(IPv6Address(prefix + tail))
            for tail in (b"\xff" + whole[:3], whole[:4], clipped[:4])]


def multicast_mac(group):
    return "33:33:" + IPv6Address(group).packed[12:].hex(":")
