# SPDX-License-Identifier: MIT
"""Hosts and the links between them.

The namespaces have no names, so tests can't collide and a killed run leaves none behind. The hosts
of one lab share a private /run, as namespaces on one machine share the real one.
"""

import contextlib
import itertools
import json
import os
import socket
import struct
import tempfile
from dataclasses import dataclass, field
from ipaddress import IPv6Address
from pathlib import Path

from .host import Host
from .wait import wait_for

IPV6_JOIN_ANYCAST = 27


@dataclass(eq=False)
class Port:
    """A host's interface. The Nth of a lab has MAC 02:00:00:00:00:N and address fe80::N."""

    host: Host
    name: str
    mac: str
    link_local: str
    peers: list = field(default_factory=list, repr=False)  # hold static neighbour entries for it

    @property
    def index(self):
        with self.host.network():
            return socket.if_nametoindex(self.name)

    def add_address(self, *addresses):
        """Each is what `ip address add` takes, such as "2001:db8::1/64 preferred_lft 0"."""
        self.host.ip(*(f"address add dev {self.name} {text}{' nodad' if ':' in text else ''}"
                       for text in addresses))
        self.announce(*(text.split()[0].split("/")[0] for text in addresses))

    def add_temporary_address(self, public):
        """Adds a public /64 address, and returns the temporary one that the kernel derives."""
        def listed():
            (link,) = json.loads(self.host.run("ip", "-json", "address", "show", self.name).stdout)
            return {entry["local"] for entry in link["addr_info"]
                    if entry.get("temporary") and not entry.get("tentative")}

        before = listed()
        self.host.sysctl(f"net/ipv6/conf/{self.name}/use_tempaddr", 2)
        self.add_address(f"{public}/64 mngtmpaddr")
        (temporary,) = wait_for(lambda: listed() - before, "a temporary address")
        self.announce(temporary)
        return temporary

    def add_anycast_address(self, address):
        self._join(IPV6_JOIN_ANYCAST, address)
        self.announce(address)

    def join_group(self, group):
        self._join(socket.IPV6_JOIN_GROUP, group)

    def groups(self):
        """The IPv6 groups that are joined here."""
        rows = map(str.split, Path(f"/proc/{self.host.pid}/net/igmp6").read_text().splitlines())
        return {str(IPv6Address(int(row[2], 16))) for row in rows if row[1] == self.name}

    def _join(self, option, address):
        request = struct.pack("16sI", socket.inet_pton(socket.AF_INET6, address), self.index)
        member = self.host.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        member.setsockopt(socket.IPPROTO_IPV6, option, request)

    def announce(self, *addresses):
        """Tells the peers that these addresses are here, so that they need not ask."""
        for peer in self.peers:
            peer.host.ip(*(f"neighbour replace {address} lladdr {self.mac} dev {peer.name}"
                           for address in addresses))


class Lab(contextlib.ExitStack):
    """Leaving the `with` block removes every host, with its processes and run-time files."""

    def __init__(self):
        super().__init__()
        self.run_directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="nixdp-")))
        os.chmod(self.run_directory, 0o755)
        self._port_numbers = itertools.count(1)

    def host(self, name, hosts=""):
        """`name` is its host name, and `hosts` follows localhost in its /etc/hosts."""
        host = Host(name, self.run_directory, hosts)
        self.callback(host.close)
        return host

    def connect(self, one, other, names=("eth0", "eth0"), mtu=1500, neighbours=True):
        """Joins two hosts by a veth pair, and returns its two ports, ready for traffic."""
        ports = [self._port(host, name) for host, name in zip((one, other), names)]
        one.ip(f"link add {names[0]} mtu {mtu} type veth "
               f"peer name {names[1]} mtu {mtu} netns {other.pid}")
        _start(ports, neighbours)
        return ports

    def bridge(self, hosts, name="eth0", neighbours=False):
        """Joins the hosts by a bridge on a silent host, `switch`, and returns their ports."""
        switch = self.switch = self.host("switch")
        switch.sysctl("net/ipv6/conf/default/disable_ipv6", 1)
        switch.ip("link add br0 up type bridge mcast_snooping 0")
        for number, host in enumerate(hosts):
            switch.ip(f"link add port{number} up master br0 type veth "
                      f"peer name {name} netns {host.pid}")
            _receive_xdp_frames(switch, f"port{number}")
        ports = [self._port(host, name) for host in hosts]
        _start(ports, neighbours)
        wait_for(lambda: switch.run("bridge", "link").stdout.count("forwarding") == len(ports),
                 "the bridge to forward")
        return ports

    def spare_link(self, host, name, *addresses):
        """Gives a host one more interface, which leads to a host that nobody uses."""
        port, _ = self.connect(host, self.host("spare"), (name, "eth0"), neighbours=False)
        port.add_address(*addresses)
        return port

    def _port(self, host, name):
        number = next(self._port_numbers)
        return Port(host, name, "02:00:00:00:" + number.to_bytes(2, "big").hex(":"),
                    f"fe80::{number:x}")


def _receive_xdp_frames(host, interface):
    """What a veth sends by native XDP_TX vanishes unless its peer has GRO on."""
    host.run("ethtool", "--features", interface, "gro", "on")


def _start(ports, neighbours):
    for port in ports:
        _receive_xdp_frames(port.host, port.name)
        port.peers = [peer for peer in ports if neighbours and peer is not port]
        port.host.ip(f"link set {port.name} address {port.mac} addrgenmode none",
                     f"link set {port.name} up",
                     f"address add {port.link_local}/64 dev {port.name} nodad",
                     *(f"neighbour add {peer.link_local} lladdr {peer.mac} dev {port.name}"
                       for peer in port.peers))
    for port in ports:
        wait_for(lambda: port.host.link(port.name)["operstate"] == "UP", f"{port} to come up")
