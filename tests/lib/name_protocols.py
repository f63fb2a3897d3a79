# SPDX-License-Identifier: MIT
"""mDNS, LLMNR and NetBIOS: the real daemons, and imitations that misbehave on purpose."""

import contextlib
import select
import socket
import struct
from ipaddress import ip_address
from subprocess import DEVNULL

from .frames import labels
from .host import NIXDP, ROOT
from .imitation import MESSAGE_MAX, Imitation
from .wait import wait_for

MDNS, LLMNR, NETBIOS = 5353, 5355, 137
HEADER = struct.Struct("!6H")
REPLY_FLAGS, BROADCAST = 0x8400, 0x0010
GROUP_NAME = 0x8000
LLMNR_GROUP = "ff02::1:3"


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


def answer(asked, data, flags=REPLY_FLAGS, owner=None, rtype=None, id_change=0):
    """A reply with one record, and without the question, as NetBIOS has it."""
    identifier = HEADER.unpack_from(asked)[0] ^ id_change
    name, (asked_type, _) = asked[HEADER.size:-4], struct.unpack("!HH", asked[-4:])
    return (HEADER.pack(identifier, flags, 0, 1, 0, 0) + (owner or name)
            + struct.pack("!HHIH", rtype or asked_type, 1, 10, len(data)) + data)


def node_status(*entries):
    """Takes (name, suffix, flags). Statistics follow the names."""
    return bytes([len(entries)]) + b"".join(
        name.ljust(15) + struct.pack("!BH", suffix, flags)
        for name, suffix, flags in entries) + bytes(46)


class UdpImitation(Imitation):
    """Its behaviour is given a question's bytes. It hears both families, and LLMNR's IPv6 group."""

    def __init__(self, port, number, behaviour):
        self._number = number
        super().__init__(port, behaviour, [LLMNR_GROUP] if number == LLMNR else [])

    def _open(self, host, groups):
        sock = host.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        sock.bind(("::", self._number))
        for group in groups:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, self._on_link(group))
        return sock

    def _answer(self):
        asked, peer = self._socket.recvfrom(MESSAGE_MAX)
        self.asked.append(asked)
        for reply in self._behaviour(asked):
            self._socket.sendto(reply, peer)


def is_about(asked, address):
    return asked[HEADER.size:-4] == labels(ip_address(address).reverse_pointer) + b"\0"
