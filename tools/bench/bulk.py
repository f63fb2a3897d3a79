# SPDX-License-Identifier: MIT
"""The host's other traffic: one TCP connection from the peer, as fast as one core can move it."""

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass

import frames
from contenders import Round
from sandbox import urgently
from testbed import INTERFACE, TIMEOUT, Host, Setup, Testbed

CHUNK = bytes(256 << 10)
BITS_PER_GIGABIT = 1e9


@contextlib.contextmanager
def connection(host: Host) -> Iterator[tuple[socket.socket, socket.socket]]:
    """The peer's end and the host's."""
    with host.namespace.entered():
        address = frames.HOST_LINK_LOCAL, 0, 0, socket.if_nametoindex(INTERFACE)
        listener = socket.create_server(address, family=socket.AF_INET6)
    with host.bed.peer.entered():
        sender = socket.socket(socket.AF_INET6)
        zone = socket.if_nametoindex(host.port)
    with listener, sender:
        sender.settimeout(TIMEOUT)
        sender.connect((frames.HOST_LINK_LOCAL, listener.getsockname()[1], 0, zone))
        with listener.accept()[0] as receiver:
            sender.setblocking(False)
            receiver.setblocking(False)
            yield sender, receiver


def pump(sender: socket.socket, receiver: socket.socket, seconds: float) -> float:
    """Returns the bytes per second. The receiver discards them without a copy."""
    sink = bytearray(4 * len(CHUNK))
    received = 0
    start = now = time.monotonic()
    while now - start < seconds:
        with contextlib.suppress(BlockingIOError):
            sender.send(CHUNK)
        with contextlib.suppress(BlockingIOError):
            received += receiver.recv_into(sink, 0, socket.MSG_TRUNC)
        now = time.monotonic()
    return received / (now - start)


@dataclass(frozen=True)
class Bulk:
    setup: Setup
    unit: str = "Gbit/s"

    def measure(self, bed: Testbed, seconds: float) -> Round:
        allowed = os.sched_getaffinity(0)
        os.sched_setaffinity(0, bed.cpus[:1])
        try:
            with connection(bed.hosts[self.setup]) as ends, urgently():
                pump(*ends, min(seconds / 2, 0.02))
                return Round(8 * pump(*ends, seconds) / BITS_PER_GIGABIT)
        finally:
            os.sched_setaffinity(0, allowed)
