# SPDX-License-Identifier: MIT
"""Responders for the querier's tests, which imitate other software or misbehave on purpose.

A behaviour is a function from a query to its replies. The query is a Scapy NodeInfo or DomainName,
with its `destination` beside it.
"""

import contextlib
import select
import socket
import struct
import threading
from dataclasses import dataclass
from ipaddress import ip_address

from .frames import (A, DOMAIN_REQUEST, IPV4, IPV6, NAME, NOOP, QTYPES, QUERY, REPLY,
                     SUBJECT_IPV6, SUBJECT_NAME, UNKNOWN_QTYPE, DomainName, NodeInfo,
                     address_list, dns_name, labels, ttl)

IPV6_FREEBIND = 78
PKTINFO = struct.Struct("16si")
MESSAGE_MAX = 65536


@dataclass
class Asked:
    query: NodeInfo
    source: str
    destination: str

    @property
    def via_group(self):
        return ip_address(self.destination).is_multicast

    def reply(self, data=b"", **fields):
        copied = {"qtype": self.query.qtype, "nonce": self.query.nonce}
        return NodeInfo(type=REPLY, data=data, **{**copied, **fields})

    def is_about(self, name):
        """Whether the subject is the destination, this name, or its first label."""
        if self.query.code == SUBJECT_IPV6:
            return self.query.data == ip_address(self.destination).packed
        return (self.query.code == SUBJECT_NAME and self.query.data.rstrip(b"\0").lower()
                in (b"", labels(name), labels(name.split(".")[0])))

    def is_exactly_about(self, name, ending=None):
        """The same, byte for byte. The whole name must have this ending, if one is given."""
        if self.query.code != SUBJECT_NAME or not self.query.data:
            return self.is_about(name)
        endings = [ending] if ending else [b"\0", b"\0\0"]
        return self.query.data in (labels(name.split(".")[0]) + b"\0\0",
                                   *(labels(name) + each for each in endings))


@dataclass
class Forged:
    """A reply from another source address than the kernel would choose."""

    source: str
    message: bytes


class Imitation(contextlib.AbstractContextManager):
    """Answers on a port from a thread. `asked` lists the queries that it has seen."""

    def __init__(self, port, behaviour, groups=()):
        self.asked = []
        self._behaviour = behaviour
        self._index = port.index
        self._socket = self._open(port.host, groups)
        self._stop, self._stopped = socket.socketpair()
        self._failure = None
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def __exit__(self, *_):
        self._stop.close()
        self._thread.join()
        self._stopped.close()
        assert not self._failure, self._failure

    def _serve(self):
        try:
            while self._stopped not in select.select([self._socket, self._stopped], [], [])[0]:
                self._answer()
        except Exception as failure:  # It fails the test, from the test's own thread.
            self._failure = failure

    def _open(self, host, groups):
        sock = host.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        sock.setsockopt(socket.IPPROTO_IPV6, IPV6_FREEBIND, 1)
        for group in groups:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, self._on_link(group))
        return sock

    def _on_link(self, address):
        return PKTINFO.pack(ip_address(address).packed, self._index)

    def _answer(self):
        message, control, _, peer = self._socket.recvmsg(MESSAGE_MAX, socket.CMSG_SPACE(20))
        if message[0] != QUERY:
            return
        destination = str(ip_address(PKTINFO.unpack(control[0][2])[0]))
        asked = Asked(NodeInfo(message), peer[0], destination)
        self.asked.append(asked)
        for reply in self._behaviour(asked):
            if not isinstance(reply, Forged):
                reply = Forged("::" if asked.via_group else destination, bytes(reply))
            source = (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, self._on_link(reply.source))
            self._socket.sendmsg([reply.message], [source], 0, peer)


class DomainImitation(Imitation):
    """The same for RFC 1788. Its behaviour is given the DomainName request itself."""

    def _open(self, host, groups):
        return host.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)

    def _answer(self):
        packet, peer = self._socket.recvfrom(MESSAGE_MAX)
        request = DomainName(packet[(packet[0] & 0xf) * 4:])
        if request.type == DOMAIN_REQUEST:
            self.asked.append(request)
            for reply in self._behaviour(request):
                self._socket.sendto(bytes(reply), peer)


def answering(answers, **fields):
    """Gives the Data in `answers` for each Qtype there, whatever the subject. Others get Code 2."""
    def behaviour(asked):
        if asked.query.qtype in answers:
            return [asked.reply(answers[asked.query.qtype], **fields)]
        return [asked.reply(code=UNKNOWN_QTYPE)]
    return behaviour


def replying(code):
    return lambda asked: [asked.reply(code=code)]


def conforming(name, ipv6=(), ipv4=()):
    answer = answering({NOOP: b"", NAME: ttl() + dns_name(name), IPV6: address_list(*ipv6),
                        IPV4: address_list(*ipv4)})
    return lambda asked: answer(asked) if asked.is_about(name) else []


def ninfod(name, ipv6, ipv4):
    """Minds capitals, ends every name with two zero bytes, and drops the A flag from replies."""
    def behaviour(asked):
        flags = asked.query.flags
        data, flags = {NOOP: (b"", 0), NAME: (ttl() + labels(name) + b"\0\0", 0),
                       IPV6: (address_list(*ipv6), flags & ~A),
                       IPV4: (address_list(*ipv4), flags)}[asked.query.qtype]
        return [asked.reply(data, flags=flags)] if asked.is_exactly_about(name) else []
    return behaviour


def counted(name):
    """The Data of the earliest drafts' name reply: a TTL, a length byte, and text with dots."""
    return ttl() + bytes([len(name)]) + name.encode()


def bsd(name, ipv6, known):
    """Answers the Qtypes that are not `known` with its name, minds capitals, drops global sources.

    It lists addresses only under the A flag or for a unicast address as the subject.
    """
    ending = b"\0\0" if name.count(".") < 2 else b"\0"

    def behaviour(asked):
        query = asked.query
        if not ip_address(asked.source).is_link_local or not asked.is_exactly_about(name, ending):
            return []
        listed = query.flags & A or (query.code == SUBJECT_IPV6 and not asked.via_group)
        answers = {NOOP: b"", QTYPES: struct.pack("!I", 0xf), NAME: ttl() + labels(name) + ending,
                   IPV6: address_list(*ipv6) if listed else b""}
        return [asked.reply(answers[query.qtype] if query.qtype in known else counted(name))]
    return behaviour


def freebsd(name, ipv6, ipv4_data=b""):
    """Its reply to Qtype 4 keeps the query's Code."""
    others = macos(name, ipv6)

    def behaviour(asked):
        replies = others(asked)
        if replies and asked.query.qtype == IPV4:
            return [asked.reply(ipv4_data, code=asked.query.code)]
        return replies
    return behaviour


def netbsd(name, ipv6=None):
    """By default it ignores address queries. Given addresses, it lists them under the A flag."""
    others = macos(name, ipv6 or [])

    def behaviour(asked):
        replies, qtype = others(asked), asked.query.qtype
        if qtype in (IPV6, IPV4) and ipv6 is None:
            return []
        if replies and qtype == IPV6 and not asked.query.flags & A:
            return [asked.reply()]
        return replies
    return behaviour


def macos(name, ipv6):
    """OpenBSD did the same."""
    return bsd(name, ipv6, known={NOOP, QTYPES, NAME, IPV6})
