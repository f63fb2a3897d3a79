# SPDX-License-Identifier: MIT
"""Runs in the guest: sends NOOP queries to fe80::1 from sources that ignore solicitations.

usage: forge.py INTERFACE SOURCES
"""

import socket
import struct
import sys

IPV6_FREEBIND = 78
NOOP = struct.pack("!BBHHH8s", 139, 1, 0, 0, 0, b"")


def main(interface, count):
    index = socket.if_nametoindex(interface)
    sender = socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    sender.setsockopt(socket.IPPROTO_IPV6, IPV6_FREEBIND, 1)
    for number in range(int(count)):
        source = socket.inet_pton(socket.AF_INET6, f"fe80::1:{number:x}")
        origin = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16sI", source, index)
        sender.sendmsg([NOOP], [origin], 0, ("fe80::1", 0, 0, index))


if __name__ == "__main__":
    main(*sys.argv[1:])
