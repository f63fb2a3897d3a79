# SPDX-License-Identifier: MIT
"""Traffic in bulk: a stream of which nothing may be lost, and floods. Both are bounded."""

import contextlib
import errno
import itertools
import os
import socket
import struct
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from . import frames
from .wait import wait_for

NONCE = slice(8, 16)
DATA = slice(16, None)
ECHO_REQUEST, ECHO_REPLY = 128, 129
ICMP6_FILTER = 1

STREAM_PAUSE = 0.0005
STREAM_MAX = 1_000_000
FLOOD_BATCH = 10
FLOOD_PAUSE = 0.001


class Stream:
    """Asks again and again for as long as its `with` block runs.

    Each request must get exactly one reply, whose checksum the kernel verifies. `answers` counts
    the Data of the replies.
    """

    def __init__(self, port, destination, request, reply_type=frames.REPLY):
        self.answers = Counter()
        self.count = 0
        self._request = bytearray(bytes(request))
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._socket = port.host.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
        blocked = [0xffffffff] * 8
        blocked[reply_type // 32] ^= 1 << reply_type % 32
        self._socket.setsockopt(socket.IPPROTO_ICMPV6, ICMP6_FILTER, struct.pack("8I", *blocked))
        self._socket.connect((destination, 0, 0, port.index))
        self._tag = os.urandom(4)

    @classmethod
    def of_echoes(cls, port, destination):
        """Traffic that is none of nixdp's business."""
        return cls(port, destination, bytes([ECHO_REQUEST]) + bytes(15), ECHO_REPLY)

    def __enter__(self):
        self._running = self._pool.submit(self._run)
        self.keep_going()
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure:
                self.keep_going()
        finally:
            self._stop.set()
            self._pool.shutdown()
        if not failure:
            self._running.result()

    def keep_going(self, count=5):
        """Waits for some more replies."""
        goal = self.count + count
        wait_for(lambda: self.count >= goal or self._running.done(), "the stream to flow")
        if self._running.done():
            self._running.result()

    def _run(self):
        while self.count < STREAM_MAX and not self._stop.wait(STREAM_PAUSE):
            self._request[NONCE] = self._tag + struct.pack("!I", self.count)
            self._socket.send(self._request)
            while not (reply := self._socket.recv(1500))[NONCE].startswith(self._tag):
                pass
            assert reply[NONCE] == self._request[NONCE], "a request was answered twice"
            assert reply[1] == frames.SUCCESS
            self.answers[reply[DATA]] += 1
            self.count += 1


def _flood_from(cpu, sender, requests, count):
    os.sched_setaffinity(0, {cpu})
    times = []
    for number, frame in zip(range(count), itertools.cycle(requests)):
        if number % FLOOD_BATCH == 0:
            time.sleep(FLOOD_PAUSE)
        try:
            sender.send(frame)
            times.append(time.monotonic())
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
    return times


def flood(port, requests, count):
    """Sends `count` frames from each of two CPUs, and returns when each was taken by the link."""
    cpus = sorted(os.sched_getaffinity(0))
    requests = [bytes(request) for request in requests]
    sender = port.host.socket(socket.AF_PACKET, socket.SOCK_RAW)
    with contextlib.closing(sender), ThreadPoolExecutor(2) as pool:
        sender.bind((port.name, 0))
        floods = [pool.submit(_flood_from, cpu, sender, requests, count)
                  for cpu in (cpus[0], cpus[-1])]
        return sorted(moment for each in floods for moment in each.result())
