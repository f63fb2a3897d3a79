# SPDX-License-Identifier: MIT
"""Responders, each in its own namespace, joined by veth to one peer."""

import contextlib
import fcntl
import json
import os
import select
import signal
import socket
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import frames
from sandbox import RESPONDER_PRIORITY, Failure, Namespace, raise_priority, run

INTERFACE, TUNNEL = "eth0", "tun0"
# Both limiters count without ever refusing.
HIGH_LIMITS = ("--rate-limit", "1000000000", "--source-rate-limit", "100000000")
ADDRESSES_PER_LINK = 10
MTU, MTU_WITHOUT_IPV6 = 1500, 1000
TUNSETIFF, IFF_TUN = 0x400454CA, 1
TIMEOUT = 20
# The kernel calls this many attached XDP programs directly, and any more through a pointer. That
# can add a third to the floor's time, and would flatter every ratio.
DIRECT_CALLS_MAX = 48

Counts = Counter[tuple[str, str]]  # by path and outcome


@dataclass(frozen=True)
class Setup:
    """What a responder is. Rows that name equal setups share one."""

    program: str = "nixdp"  # or "least", or a baseline of loop.bpf.c, or "" for none
    subject_size: int = 0  # of the queries that "least" takes...
    body: bytes = b""  # ...and the Data of its reply
    mode: str = "native"
    looped: bool = True  # the peer runs the closed loop's program
    options: tuple[str, ...] = HIGH_LIMITS
    queues: int = 1
    more_addresses: tuple[str, ...] = ()
    ipv6_links: int = 0  # other links, with ten addresses each
    ipv4_links: int = 0
    tunnel: bool = False  # its program also serves a link with no Ethernet header
    proxied: int = 0
    killed_monitor: bool = False
    released: bool = False  # the last release runs it
    copy: int = 0


LARGE = Setup(ipv6_links=500, ipv4_links=500)


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(0.005)


def loaded(kind: str) -> dict[int, Any]:
    """The machine's programs or maps. bpftool fails if one goes just as it is being listed."""
    for _ in range(3):
        with contextlib.suppress(Failure):
            return {each["id"]: each for each in json.loads(run("bpftool", "--json", kind, "show"))}
    raise Failure(f"`bpftool {kind} show` fails")


def count_xdp_programs() -> int:
    return sum(program.get("type") == "xdp" for program in loaded("prog").values())


def proxied_name(number: int) -> str:
    return f"node{number:05}.example"


def proxy_options(entries: int) -> tuple[str, ...]:
    if not entries:
        return ()
    path = Path(f"/run/proxy-{entries}")
    path.write_text("".join(f"10.200.{n >> 8}.{n & 0xFF} {proxied_name(n)}\n"
                            for n in range(1, entries + 1)))
    return "--proxy", str(path)


def other_addresses(setup: Setup) -> list[str]:
    """As `ip address` takes them."""
    numbers = range(1, ADDRESSES_PER_LINK + 1)
    return [*(f"2001:db8:1:{link:x}::{n}/128 dev six{link}"
              for link in range(setup.ipv6_links) for n in numbers),
            *(f"10.{n}.{link >> 8}.{link & 0xFF}/32 dev four{link}"
              for link in range(setup.ipv4_links) for n in numbers)]


class Host:
    """A namespace with one link to the peer, which has three addresses unless told otherwise."""

    def __init__(self, bed: "Testbed", setup: Setup, port: str) -> None:
        self.bed, self.setup, self.port = bed, setup, port
        self.namespace = Namespace()
        queues = f"numtxqueues {setup.queues} numrxqueues {setup.queues}"
        bed.peer.ip([f"link add {port} address {frames.PEER_MAC} {queues} type veth peer name "
                     f"{INTERFACE} address {frames.HOST_MAC} {queues} netns {self.namespace.path}",
                     f"link set {port} up"])
        own = f"{frames.HOST_LINK_LOCAL}/64", f"{frames.HOST_GLOBAL}/64", f"{frames.HOST_IPV4}/24"
        self.namespace.ip([
            f"link set {INTERFACE} up",
            *(f"address add {address} dev {INTERFACE}" for address in own + setup.more_addresses),
            *(f"neighbour add {address} lladdr {frames.PEER_MAC} dev {INTERFACE}"
              for address in (frames.PEER_LINK_LOCAL, frames.PEER_IPV4))])
        if setup.tunnel:
            self.add_tunnel()
        # Whenever a link with IPv6 comes or goes the kernel walks every IPv6 route.
        self.add_links("four", setup.ipv4_links, MTU_WITHOUT_IPV6)
        self.add_links("six", setup.ipv6_links, MTU)
        self.namespace.ip(f"address add {text} noprefixroute" for text in other_addresses(setup))

    def add_tunnel(self) -> None:
        """Its descriptor stays open to the end, or it would have no carrier."""
        with self.namespace.entered():
            fcntl.ioctl(os.open("/dev/net/tun", os.O_RDWR), TUNSETIFF,
                        struct.pack("16sH22x", TUNNEL.encode(), IFF_TUN))
        self.namespace.ip([f"link set {TUNNEL} up",
                           f"address add {frames.HOST_LINK_LOCAL}/64 dev {TUNNEL}"])

    def add_links(self, stem: str, count: int, mtu: int) -> None:
        self.namespace.ip([
            *(f"link add {stem}{n} mtu {mtu} type veth peer name {stem}{n + 1} mtu {mtu}"
              for n in range(0, count, 2)),
            *(f"link set {stem}{n} up" for n in range(count))])

    def remove_other_addresses(self) -> None:
        """Left to the end of the namespace, this takes quadratic time under a global lock."""
        self.namespace.ip(f"address delete {text}" for text in other_addresses(self.setup))

    def nixdp(self, command: str, *arguments: str) -> str:
        program = self.bed.release if self.setup.released else self.bed.nixdp
        return self.namespace.run(program, command, INTERFACE, *arguments)

    def attach(self) -> float:
        """Returns the seconds that `nixdp attach` took."""
        options = ("--mode", self.setup.mode, "--name", frames.HOST_NAME, *frames.full_policy(),
                   *self.setup.options, *proxy_options(self.setup.proxied))
        start = time.monotonic()
        self.nixdp("attach", *[TUNNEL] * self.setup.tunnel, "--config", os.devnull, *options)
        return time.monotonic() - start

    def start(self) -> None:
        if not self.setup.looped:
            self.bed.peer.ip([f"address add {frames.PEER_LINK_LOCAL}/64 dev {self.port}"])
        elif self.setup.mode == "tc":
            # A veth receives the peer's XDP frames only if it runs XDP too, as for the echo.
            self.bed.attach_program(self.namespace, "pass", [INTERFACE])
        if self.setup.program == "nixdp":
            self.start_nixdp()
        elif self.setup.program == "least":
            self.namespace.run(*self.bed.probe_command(
                "least", interfaces=INTERFACE, subject_size=self.setup.subject_size,
                body=self.setup.body.hex()))
        elif self.setup.program:
            self.bed.attach_program(self.namespace, self.setup.program, [INTERFACE])

    def start_nixdp(self) -> None:
        self.attach()
        if self.setup.tunnel:
            first, second = json.loads(self.nixdp("status", TUNNEL, "--json"))
            if first["program_id"] != second["program_id"]:
                raise Failure(f"{INTERFACE} and {TUNNEL} do not share a program")
        # The control plane gets no second core that the kernel's echo would not have.
        worker = self.status()["worker_pid"]
        os.sched_setaffinity(worker, self.bed.cpus[:1])
        raise_priority(worker, RESPONDER_PRIORITY)
        if self.setup.killed_monitor:
            self.kill_a_monitor()

    def kill_a_monitor(self) -> None:
        """Kills it only once it has shown a query, which proves that it was watching."""
        with (self.peer_socket() as peer,
              self.namespace.start(self.bed.nixdp, "monitor", INTERFACE, "--json") as monitor):
            try:
                wait_for(lambda: peer.send(frames.noop().query)
                         and select.select([monitor.stdout], [], [], 0)[0], "the monitor")
            finally:
                monitor.kill()
        if monitor.returncode != -signal.SIGKILL:
            raise Failure("the monitor ended by itself")

    def peer_socket(self) -> socket.socket:
        """For whole IPv6 frames, at the peer's end of the link."""
        with self.bed.peer.entered():
            peer = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            peer.bind((self.port, frames.ETHERTYPE_IPV6))
        return peer

    def status(self) -> Any:
        return json.loads(self.nixdp("status", "--json"))[0]

    def program_id(self) -> int:
        if self.setup.program == "nixdp":
            return int(self.status()["program_id"])
        link, = json.loads(self.namespace.run("ip", "-json", "link", "show", INTERFACE))
        return int(link["xdp"]["prog"]["id"])

    def counters(self) -> Counts:
        stats = json.loads(self.nixdp("stats", "--json"))[0]
        totals: Counts = Counter()
        for path in "xdp", "control":
            for outcomes in stats[path].values():
                totals.update({(path, outcome): count for outcome, count in outcomes.items()})
        return totals


class Testbed:
    def __init__(self, build: Path, cpus: list[int]) -> None:
        self.build = build
        self.nixdp = build / "nixdp"
        self.release = build / "release/build/nixdp"
        self.probe = build / "tools/bench/probe"
        self.cpus = cpus
        self.peer = Namespace()
        self.hosts: dict[Setup, Host] = {}
        self.lanes_map = 0
        self.crowded = False

    def another(self) -> "Testbed":
        return Testbed(self.build, self.cpus)

    def connect(self, setups: Iterable[Setup]) -> None:
        """Makes the hosts, and gives all their links the same copy of the peer's program."""
        for setup in dict.fromkeys(setups):
            self.hosts[setup] = Host(self, setup, f"port{len(self.hosts)}")
        ports = [host.port for host in self.hosts.values() if host.setup.looped]
        if ports:
            self.lanes_map = self.attach_program(self.peer, "peer", ports)

    def start(self, setups: Iterable[Setup]) -> None:
        others = count_xdp_programs()
        self.connect(setups)
        for host in self.hosts.values():
            host.start()
        self.crowded = max(others + len(self.hosts) + 1, count_xdp_programs()) > DIRECT_CALLS_MAX

    def attach_program(self, namespace: Namespace, program: str, interfaces: list[str]) -> int:
        command = self.probe_command("attach", program=program, interfaces=",".join(interfaces))
        return int(json.loads(namespace.run(*command))["map"])

    def probe_command(self, command: str, **arguments: object) -> list[object]:
        return [self.probe, command, *(f"{key}={value}" for key, value in arguments.items())]
