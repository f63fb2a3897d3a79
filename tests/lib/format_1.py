# SPDX-License-Identifier: MIT
"""Stands in for a control plane of release 0.1.0 on eth0, from its formats alone.

It has that release's state file, locks, sockets and signal, and answers every query with the name
web1. Its XDP program, which the caller attaches, counts each query as passed.
"""

import fcntl
import json
import mmap
import os
import selectors
import signal
import socket
import struct
import sys
from pathlib import Path

SO_NETNS_COOKIE, ICMP6_FILTER = 71, 1
STATE_SIZE, COUNTERS_AT, LOCK_SUPERVISOR = 336880, 48, 1
KINDS, OUTCOMES, NAME, ANSWERED, PASSED = 7, 17, 2, 0, 14
QUERY, REPLY = 139, 140

PROGRAM_PREAMBLE = f"""
    struct counters {{ __u64 of[{KINDS}][{OUTCOMES}]; }};
    struct {{
        __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
        __uint(max_entries, 1);
        __type(key, __u32);
        __type(value, struct counters);
    }} ni_counters SEC(".maps");"""
PROGRAM_BODY = f"""
    const __u8 *frame = (void *)(long)context->data;
    struct counters *counters = bpf_map_lookup_elem(&ni_counters, &(__u32){{0}});
    if (counters && frame + 55 <= (__u8 *)(long)context->data_end && frame[54] == {QUERY})
        counters->of[{NAME}][{PASSED}]++;
    return XDP_PASS;"""

STATUS = {
    "interface": "eth0", "ifindex": 2, "health": "ok", "warnings": [], "mode": "generic",
    "mode_reason": "as asked", "attachment": "direct", "program_id": 1, "fast_path": "active",
    "supervisor_pid": os.getpid(), "worker_pid": os.getpid(), "user": "nobody", "uptime_seconds": 0,
    "config": None, "names": ["web1"], "groups": [], "addresses": [],
    "host": {"links": 2, "addresses": 3, "resyncs": 0},
    "maps": {"addresses": 1, "capacity": 256, "uncached": 0},
    "policy": {"allow": ["fe80::/10"], "deny": [], "refuse": "reply", "qtypes": ["name"],
               "privacy_addresses": "hide", "rate_limit": 0, "source_rate_limit": 0,
               "multicast": "all", "multicast_delay_ms": 0, "dialect": "rfc4620", "icmp4": False},
    "proxy": None, "queue": {"length": 0, "capacity": 1024}}


def open_raw_socket():
    raw = socket.socket(socket.AF_INET6, socket.SOCK_RAW | socket.SOCK_NONBLOCK,
                        socket.IPPROTO_ICMPV6)
    blocked = [0xffffffff] * 8
    blocked[QUERY // 32] ^= 1 << QUERY % 32
    raw.setsockopt(socket.IPPROTO_ICMPV6, ICMP6_FILTER, struct.pack("8I", *blocked))
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    for option, value in ((socket.IPV6_RECVPKTINFO, 1), (socket.IPV6_UNICAST_HOPS, 64)):
        raw.setsockopt(socket.IPPROTO_IPV6, option, value)
    return raw


def listen(path, kind):
    listener = socket.socket(socket.AF_UNIX, kind)
    listener.bind(path)
    listener.listen()
    return listener


def main():
    def answer():
        query, source = raw.recvfrom(1500)
        raw.sendto(bytes([REPLY, 0, 0, 0]) + query[4:16] + b"\0\0\0\0\4web1\0\0", source)
        counters[NAME * OUTCOMES + ANSWERED] += 1

    def obey():
        with control.accept()[0] as client:
            socket.send_fds(client, [b"\0"], [raw.fileno()] * (client.recv(1) == b"h"))

    def inform():
        with info.accept()[0] as client:
            client.recv(1)
            client.sendall(json.dumps(STATUS).encode() + b"\n")

    raw = open_raw_socket()
    cookie = int.from_bytes(raw.getsockopt(socket.SOL_SOCKET, SO_NETNS_COOKIE, 8), sys.byteorder)
    stem = f"/run/nixdp/{cookie}-{socket.if_nametoindex('eth0')}"
    os.makedirs("/run/nixdp", 0o700, exist_ok=True)
    state = open(f"{stem}.state", "w+b", buffering=0)
    boot = Path("/proc/sys/kernel/random/boot_id").read_bytes()[:36]
    state.write((struct.pack("II", 1, 0) + boot).ljust(STATE_SIZE, b"\0"))
    counters = memoryview(mmap.mmap(state.fileno(), STATE_SIZE))[COUNTERS_AT:].cast("Q")
    fcntl.lockf(state, fcntl.LOCK_EX, 1, LOCK_SUPERVISOR)
    control = listen(f"{stem}.control", socket.SOCK_SEQPACKET)
    info = listen(f"{stem}.info", socket.SOCK_STREAM)
    signalled, wake_up = socket.socketpair(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    signal.set_wakeup_fd(wake_up.fileno())
    signal.signal(signal.SIGUSR1, lambda *_: None)

    selector = selectors.DefaultSelector()
    for source, handler in (raw, answer), (control, obey), (info, inform), (signalled, sys.exit):
        selector.register(source, selectors.EVENT_READ, handler)
    print("eth0: answering", flush=True)
    while True:
        for key, _ in selector.select():
            key.data()


if __name__ == "__main__":
    main()
