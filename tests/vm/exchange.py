# SPDX-License-Identifier: MIT
"""Runs in the guest: sends IP packets into tunnels, and notes what comes back, and in what.

usage: exchange.py UNDERLAY SECONDS INTERFACE=HEX...
For each packet it prints a line, in hex: the reply, then the frames that came in on UNDERLAY.
"""

import socket
import sys

ETH_P_ALL = 3
# By IP version: the EtherType, and the places and values of a reply's protocol and ICMP type.
VERSIONS = {4: (0x0800, {9: 1, 20: 38}), 6: (0x86dd, {6: 58, 40: 140})}


def listen(interface, kind, protocol):
    listener = socket.socket(socket.AF_PACKET, kind)
    listener.bind((interface, protocol))
    return listener


def incoming(listener):
    while True:
        try:
            frame, (_, _, direction, _, _) = listener.recvfrom(2048)
        except (BlockingIOError, TimeoutError):
            return
        if direction != socket.PACKET_OUTGOING:
            yield frame


def main(underlay, seconds, *requests):
    wire = listen(underlay, socket.SOCK_RAW, ETH_P_ALL)
    wire.setblocking(False)
    for request in requests:
        interface, text = request.split("=")
        packet = bytes.fromhex(text)
        protocol, signs = VERSIONS[packet[0] >> 4]
        with listen(interface, socket.SOCK_DGRAM, protocol) as tunnel:
            tunnel.settimeout(float(seconds))
            tunnel.send(packet)
            for reply in incoming(tunnel):
                if all(reply[at] == value for at, value in signs.items()):
                    break
            else:
                sys.exit(f"no reply to {request}")
        print(reply.hex(), *(frame.hex() for frame in incoming(wire)))


if __name__ == "__main__":
    main(*sys.argv[1:])
