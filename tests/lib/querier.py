# SPDX-License-Identifier: MIT
"""Running `nixdp query`, `scan` and `resolve` on a test host."""

import contextlib
import fcntl
import json
import os
import pty
import select
import socket
import struct
import termios
from ipaddress import ip_address

from scapy.layers.l2 import Ether

from .host import NIXDP
from .wait import TIMEOUT

# Longer than the harness waits, so a command that should return at its answer fails if it doesn't.
LONG_TIMEOUT = ("--timeout", int(2 * TIMEOUT * 1000))
# For where silence is the expected result.
SHORT_TIMEOUT = ("--timeout", 300)
# For a scan, which always takes its time. The imitations are slow on a loaded machine.
SCAN_TIMEOUT = ("--timeout", 2000)

ETH_P_ALL = 3
SO_TIMESTAMP, SO_RCVBUFFORCE = 29, 33


def query(host, *arguments, **options):
    """The nodes in its JSON. A --timeout among the arguments wins."""
    return json.loads(host.nixdp("query", "--json", *LONG_TIMEOUT, *arguments, **options).stdout)


def query_one(host, *arguments, **options):
    [node] = query(host, *arguments, **options)
    return node


def lines(host, *arguments):
    """What `query` prints for people, but for the heading with its round-trip time."""
    return host.nixdp("query", *LONG_TIMEOUT, *arguments).stdout.splitlines()[1:]


def scan(host, *arguments):
    return json.loads(host.nixdp("scan", "--json", "eth0", *arguments).stdout)


def scan_with_warnings(host, *arguments):
    """The nodes, and the lines on standard error."""
    result = host.nixdp("scan", "--json", "eth0", *SCAN_TIMEOUT, *arguments)
    return json.loads(result.stdout), result.stderr.splitlines()


def with_one_mac(lab, *ports):
    """Gives the ports the first one's MAC, as a Wi-Fi extender does. The switch floods to all."""
    for port in ports:
        port.mac = ports[0].mac
        port.host.ip(f"link set {port.name} address {port.mac}")
    lab.switch.ip("link set br0 type bridge ageing_time 0")
    lab.switch.run("bridge", "fdb", "flush", "dev", "br0", "dynamic")


def on_terminal(host, columns, *arguments):
    """The lines that a command shows on a terminal of this width."""
    master, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    process = host.spawn(NIXDP, *arguments, stdout=terminal)
    os.close(terminal)
    shown = b""
    with open(master, "rb", buffering=0) as screen, contextlib.suppress(OSError):
        while part := screen.read(4096):
            shown += part
    process.communicate()
    return shown.decode().splitlines()


def seen(node):
    return node["seen_ipv6"] + node["seen_ipv4"]


def addresses(node):
    return [entry["address"] for entry in node["ipv6"] + node["ipv4"]]


def with_capabilities(*changes):
    """The start of a command line that runs nixdp with no capability but those given: "+name"."""
    return ["setpriv", "--inh-caps=-all", "--bounding-set=" + ",".join(["-all", *changes]), NIXDP]


def link_of_hosts(lab, *names):
    """Ports on a bridge, the asker's first. Port N also has 2001:db8::N and 192.0.2.N."""
    ports = lab.bridge([lab.host(name) for name in ("asker", *names)])
    for number, port in enumerate(ports, 1):
        port.add_address(f"2001:db8::{number}/64", f"192.0.2.{number}/24 broadcast +")
    return ports


def without_ipv6(port):
    port.host.sysctl(f"net/ipv6/conf/{port.name}/disable_ipv6", 1)


def ignore_ping(host):
    host.sysctl("net/ipv6/icmp/echo_ignore_all", 1)
    host.sysctl("net/ipv4/icmp_echo_ignore_all", 1)


def firewall(host, rule, hook="input"):
    host.run("nft", "--file", "-", input=f"""table inet test {{
        chain test_{hook} {{ type filter hook {hook} priority 0; {rule}; }}
    }}""")


def drop_invalid(host):
    """As ufw and firewalld do. Conntrack can't tie a reply to a request that went to a group."""
    firewall(host, "ct state invalid drop")


@contextlib.contextmanager
def frames_sent(port):
    """Gives a list that has, after the block, the frames that left the port during it."""
    tap = port.host.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
    tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
    frames = []
    yield frames
    while select.select([tap], [], [], 0)[0]:
        data, [(_, _, stamp)], _, (name, _, kind, *_) = tap.recvmsg(2048, 64)
        if (name, kind) == (port.name, socket.PACKET_OUTGOING):
            frames.append(Ether(data))
            seconds, microseconds = struct.unpack("ll", stamp)
            frames[-1].time = seconds + microseconds / 1e6
    tap.close()


def know_absent_nodes(host, first, count):
    """Fills the neighbour table from this address on. Fixed entries don't crowd the machine's."""
    host.ip(*(f"neighbour add {ip_address(first) + number} dev eth0 "
              f"lladdr 02:00:00:99:{number.to_bytes(2, 'big').hex(':')}"
              for number in range(count)))
