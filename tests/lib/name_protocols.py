# SPDX-License-Identifier: MIT
"""mDNS, LLMNR and NetBIOS: the real daemons, and imitations that misbehave on purpose."""

import contextlib
import select
import socket
import struct
import sys
from ipaddress import ip_address
from subprocess import DEVNULL

from .frames import labels
from .host import NIXDP, ROOT
from .imitation import IPV6_FREEBIND, MESSAGE_MAX, Forged, Imitation
from .querier import firewall
from .wait import wait_for

MDNS, LLMNR, NETBIOS = 5353, 5355, 137
HEADER = struct.Struct("!6H")
REPLY_FLAGS, BROADCAST = 0x8400, 0x0010
GROUP_NAME = 0x8000
IP_MULTICAST_ALL = 49
LLMNR_GROUP, MDNS_GROUP = "ff02::1:3", "ff02::fb"
A, PTR, AAAA, SRV = 1, 12, 28, 33


def question(name, rtype, flags=0):
    return HEADER.pack(1, flags, 1, 0, 0, 0) + labels(name) + struct.pack("!BHH", 0, rtype, 1)


def netbios_question(name):
    """For the addresses of a workstation."""
    halves = (half for byte in name.upper().ljust(15).encode() + b"\0" for half in divmod(byte, 16))
    return question("".join(chr(ord("A") + half) for half in halves), 0x20, BROADCAST)


# What shows that a daemon has claimed its name: a question, and where to send it.
DAEMONS = {"avahi-daemon": lambda name: (question(f"{name}.local", 1), ("224.0.0.251", MDNS)),
           "systemd-resolved": lambda name: (question(name, 1), ("224.0.0.252", LLMNR)),
           "llmnrd": lambda name: (question(name, 1), ("224.0.0.252", LLMNR)),
           "samba": lambda name: (netbios_question(name), ("192.0.2.255", NETBIOS))}


def start_daemons(asker, daemons):
    """Takes {host: packages}, and returns when each answers `asker`, a port, over IPv4."""
    started = [(host, package) for host, packages in daemons.items() for package in packages]
    for host, package in started:
        host.spawn(ROOT / "tools/daemons/run", NIXDP.parent / "daemons" / package, host.name,
                   stdout=DEVNULL)
    for host, package in started:
        with contextlib.closing(asker.host.socket(socket.AF_INET, socket.SOCK_DGRAM)) as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, asker.name.encode())
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            wait_for(lambda: sock.sendto(*DAEMONS[package](host.name))
                     and select.select([sock], [], [], 0.1)[0], f"{package} on {host.name}")


def record(owner, rtype, data, ttl=10):
    """`owner` is a name as text, or in the wire format."""
    name = owner if isinstance(owner, bytes) else labels(owner) + b"\0"
    return name + struct.pack("!HHIH", rtype, 1, ttl, len(data)) + data


def announcement(*records):
    """An mDNS reply with id 0 and no question."""
    return HEADER.pack(0, REPLY_FLAGS, 0, len(records), 0, 0) + b"".join(records)


def answer(asked, data, flags=REPLY_FLAGS, owner=None, rtype=None, id_change=0, repeat=False,
           ttl=10):
    """A reply with one record. It has no question, as NetBIOS has it, unless it is to `repeat`."""
    identifier = HEADER.unpack_from(asked)[0] ^ id_change
    name, asked_type = subject_of(asked)
    return (HEADER.pack(identifier, flags, repeat, 1, 0, 0) + asked[HEADER.size:] * repeat
            + record(owner or name, rtype or asked_type, data, ttl))


def subject_of(asked):
    """A question's name in the wire format, and its type."""
    return asked[HEADER.size:-4], struct.unpack("!HH", asked[-4:])[0]


def node_status(*entries):
    """Takes (name, suffix, flags). Statistics follow the names."""
    return bytes([len(entries)]) + b"".join(
        name.ljust(15) + struct.pack("!BH", suffix, flags)
        for name, suffix, flags in entries) + bytes(46)


class UdpImitation(Imitation):
    """Its behaviour is given a question's bytes. It hears both families, and the IPv6 `groups`.

    A reply may be a pair: the bytes, and where to send them.
    """

    def __init__(self, port, number, behaviour, groups=()):
        self._number = number
        super().__init__(port, behaviour, [LLMNR_GROUP] if number == LLMNR else groups)

    def _open(self, host, groups):
        sock = host.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        sock.setsockopt(socket.IPPROTO_IPV6, IPV6_FREEBIND, 1)
        sock.bind(("::", self._number))
        for group in groups:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, self._on_link(group))
        return sock

    def hear_all_groups(self):
        """Also the IPv4 ones that another socket of the host has joined."""
        self._socket.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 1)

    def _answer(self):
        asked, peer = self._socket.recvfrom(MESSAGE_MAX)
        if asked[2] & 0x80:  # It is our own reply to a group.
            return
        self.asked.append(asked)
        for reply in self._behaviour(asked):
            if isinstance(reply, Forged):
                source = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, self._on_link(reply.source)
                self._socket.sendmsg([reply.message], [source], 0, peer)
            elif isinstance(reply, tuple):
                self._socket.sendto(reply[0], (reply[1], self._number, 0, self._index))
            else:
                self._socket.sendto(reply, peer)


class TcpImitation(Imitation):
    """LLMNR's unicast side. Its behaviour is given a question's bytes, and returns one reply."""

    def _open(self, host, groups):
        sock = host.socket(socket.AF_INET6, socket.SOCK_STREAM)
        sock.bind(("::", LLMNR))
        sock.listen()
        return sock

    def _answer(self):
        connection, _ = self._socket.accept()
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.asked.append(connection.recv(MESSAGE_MAX)[2:])
            reply = self._behaviour(self.asked[-1])
            for part in struct.pack("!H", len(reply))[:1], struct.pack("!H", len(reply))[1:], reply:
                connection.sendall(part)


def start_zeroconf(host, server, *addresses):
    """Has python-zeroconf advertise a web service of `server` at these IPv4 addresses."""
    process = host.spawn(sys.executable, ROOT / "tests/lib/advertise.py", server, *addresses)
    assert process.stdout.readline() == "ready\n", process.stderr.read()


def stock_firewall(host):
    """What ufw and firewalld let in by default. They admit mDNS only to its groups."""
    firewall(host, """policy drop; iif lo accept; ct state established,related accept
        meta l4proto { icmp, ipv6-icmp } accept; ip daddr 224.0.0.251 udp dport 5353 accept
        ip6 daddr ff02::fb udp dport 5353 accept""")


def is_about(asked, address):
    return asked[HEADER.size:-4] == labels(ip_address(address).reverse_pointer) + b"\0"
