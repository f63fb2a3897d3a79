# SPDX-License-Identifier: MIT
"""Queries that are sound but for an oddity or two, drawn from a seed.

They are packed by hand, since Scapy would take minutes over so many. Each carries its number in
its nonce, or as its identifier and sequence number.
"""

import random
import struct
from dataclasses import dataclass
from ipaddress import ip_address

from scapy.utils import checksum

from . import frames

ODDS = 0.07  # of each oddity
HOP_BY_HOP, ROUTING, FRAGMENT, NO_NEXT, OPTIONS = 0, 43, 44, 59, 60
EXTENSIONS = {HOP_BY_HOP: b"\0\1\4\0\0\0\0", OPTIONS: b"\0\1\4\0\0\0\0", FRAGMENT: bytes(7),
              ROUTING: b"\0\xfd\0\0\0\0\0"}


@dataclass
class Choices:
    """The usual values, and the odd ones."""

    usual: list
    odd: list


@dataclass
class FieldValues:
    source_macs: Choices
    target_macs: Choices
    sources: dict  # by IP version
    destinations: dict
    names: list
    wrong_checksums: bool = True


class OddFrames:
    def __init__(self, values, seed):
        self.values = values
        self.random = random.Random(seed)

    def pick(self, usual, *odd):
        return self.random.choice(odd) if self.random.random() < ODDS else usual

    def choose(self, choices):
        usual = self.random.choice(choices.usual)
        return self.random.choice(choices.odd) if self.random.random() < 3 * ODDS else usual

    def addresses(self, version):
        return [ip_address(self.choose(each[version])).packed
                for each in (self.values.sources, self.values.destinations)]

    def sealed(self, message, pseudo_header=b""):
        """With its checksum, or a wrong one."""
        right = checksum(pseudo_header + message)
        value = self.pick(right, 0, 0xffff, right ^ 1, right ^ 0x8000)
        if not self.values.wrong_checksums:
            value = right
        return message[:2] + struct.pack("!H", value) + message[4:]

    def node_query(self, number, source, destination):
        qtype = self.pick(self.random.choice([0, 2, 3, 4]), 1, 5, 0x200, 0xffff)
        subject = self.random.choice([
            ip_address(destination), ip_address(destination),
            self.choose(self.values.destinations[self.random.choice([4, 6])])])
        fields = frames.subject_fields(self.pick(str(subject), None, *self.values.names))
        code = self.pick(fields["code"], 0, 1, 2, 255)
        data = self.pick(fields["data"], fields["data"][:-1], fields["data"] + b"\0", bytes(4))
        flags = self.pick(self.random.getrandbits(6), 0xffff, 0xff00)
        message = struct.pack("!BBHHHQ", self.pick(frames.QUERY, frames.REPLY, 138), code, 0, qtype,
                              flags, number) + data
        message = self.pick(message, message[:8], message[:15])
        return self.sealed(message, source + destination
                           + struct.pack("!II", len(message), frames.ICMPV6))

    def ipv6(self, number):
        source, destination = self.addresses(6)
        payload = self.node_query(number, source, destination)
        next_header = self.pick(frames.ICMPV6, NO_NEXT, frames.ICMP)
        for kind in self.pick([], [OPTIONS], [HOP_BY_HOP], [FRAGMENT], [ROUTING],
                              [HOP_BY_HOP, OPTIONS], [OPTIONS] * 5):
            payload, next_header = bytes([next_header]) + EXTENSIONS[kind] + payload, kind
        start = self.pick(6, 4, 7, 0) << 28 | self.pick(0, 0xfffffff, 0x0300000)
        length = self.pick(len(payload), 0, len(payload) - 1, len(payload) + 1, 16, 0xffff)
        return (b"\x86\xdd" + struct.pack("!IHBB", start, length, next_header,
                                          self.pick(64, 0, 1, 255))
                + source + destination + payload)

    def ipv4(self, number):
        source, destination = self.addresses(4)
        message = self.sealed(
            struct.pack("!BBHI", self.pick(frames.DOMAIN_REQUEST, frames.DOMAIN_REPLY),
                        self.pick(0, 1), 0, number) + self.pick(b"", b"\0", b"more"))
        options = self.pick(b"", b"\1\1\1\0", b"\x99\0\0\0")
        size = 20 + len(options)
        length = self.pick(size + len(message), size, 19, size + len(message) + 1, 0)
        header = struct.pack(
            "!BBHHHBBH", self.pick(4, 6, 0) << 4 | self.pick(size // 4, 4, 15),
            self.pick(0, 0xff, 3), length, number & 0xffff,
            self.pick(0, 0x4000, 0x8000, 0x2000, 1), self.pick(64, 0, 1, 255),
            self.pick(frames.ICMP, frames.ICMPV6), 0) + source + destination + options
        value = self.pick(checksum(header), 0, checksum(header) ^ 1)
        return b"\x08\x00" + header[:10] + struct.pack("!H", value) + header[12:] + message

    def frame(self, number):
        macs = (self.choose(self.values.target_macs) + self.choose(self.values.source_macs))
        tag = self.pick(b"", b"\x81\0\0\0", b"\x81\0\xe0\0", b"\x81\0\0\7", b"\x88\xa8\0\0")
        packet = self.ipv4(number) if self.random.random() < 0.3 else self.ipv6(number)
        packet = self.pick(packet, packet[:-1], packet[:-8], packet + b"\xa5",
                           packet + bytes(200), packet + b"\xff" * 1200)
        return bytes.fromhex(macs.replace(":", "")) + tag + packet
