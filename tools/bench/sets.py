# SPDX-License-Identifier: MIT
"""What one supervisor and one worker for many links cost in time, memory and CPU."""

import json
import socket
import statistics
import time
from dataclasses import replace
from os import devnull
from pathlib import Path
from typing import Any

import frames
from results import Result, Target, quantity
from sandbox import Failure, Namespace, urgently
from scale import (MS, await_reply, busy_seconds, figure, idle_percent, memory_mb, memory_note,
                   processes)
from testbed import ADDRESSES_PER_LINK, Testbed, wait_for

ATTACHES, ARRIVALS, CHANGES_PER_SECOND = 3, 5, 10
# For maps that are filled after `attach` returns, and those that the kernel frees after `detach`.
SECONDS_TO_SETTLE = 1


def ipv6_addresses(link: int, count: int) -> list[str]:
    """The first is link-local."""
    return [f"fe80::1:{link:x}", *(f"2001:db8:{link:x}::{n}" for n in range(1, count))]


class Host:
    """Its veth links come in pairs. Each has an IPv4 address, and IPv6 for the rest."""

    def __init__(self, bed: Testbed, links: int, addresses: int = 3) -> None:
        self.links, self.program = links, bed.nixdp
        self.namespace = Namespace()
        mac = f"address {frames.HOST_MAC}"
        self.namespace.ip([
            *(f"link add set{n} {mac} type veth peer name "
              + (f"set{n + 1} {mac}" if n + 1 < links else f"idle netns {bed.peer.path}")
              for n in range(0, links, 2)),
            *(f"link set set{n} up" for n in range(links)),
            *(f"address add {address}/64 dev set{n} nodad" for n in range(links)
              for address in ipv6_addresses(n, addresses - 1)),
            *(f"address add 10.{n >> 8}.{n & 0xFF}.1/24 dev set{n}" for n in range(links))])
        if links % 2:
            bed.peer.ip(["link set idle up"])

    def nixdp(self, *arguments: str) -> str:
        return self.namespace.run(self.program, *arguments)

    def attach_ms(self, program: Path) -> float:
        """From nothing to answering."""
        self.program = program
        with urgently():
            start = time.monotonic()
            self.nixdp("attach", "set*", "--config", devnull)
            elapsed = time.monotonic() - start
        time.sleep(SECONDS_TO_SETTLE)
        return elapsed * MS

    def detach(self) -> None:
        self.nixdp("detach", "--all")
        time.sleep(SECONDS_TO_SETTLE)

    def statuses(self) -> list[Any]:
        found: list[Any] = json.loads(self.nixdp("status", "--json"))
        if [status["fast_path"] for status in found] != ["active"] * self.links:
            raise Failure(f"not all of the {self.links} links have an active fast path")
        return found

    def is_served(self, name: str) -> bool:
        try:
            self.nixdp("status", name)
        except Failure:
            return False
        return True

    def arrival_ms(self) -> float:
        """From asking the kernel for a link, until `status` shows it as served."""
        start = time.monotonic()
        self.namespace.ip(["link add setnew up type veth peer name new"])
        wait_for(lambda: self.is_served("setnew"), "a new link to be served")
        elapsed = time.monotonic() - start
        self.namespace.ip(["link delete setnew"])
        time.sleep(SECONDS_TO_SETTLE)
        return elapsed * MS

    def await_list(self, link: int, addresses: list[str]) -> None:
        """Only the fast path's reply can arrive: the stack would find no such neighbour."""
        with self.namespace.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as peer:
            peer.bind((f"set{link ^ 1}", frames.ETHERTYPE_IPV6))
            await_reply(peer, replace(
                frames.node_addresses(frames.Ends(destination=addresses[0])),
                entries=tuple(frames.ZERO_TTL + frames.packed(each) for each in addresses)))


def row(links: int, key: str, what: str, value: float, unit: str, note: str = "",
        target: Target | None = None) -> Result:
    return figure(f"set-{links}-{key}", f"{links} link{'s' * (links > 1)}: {what}", value, unit,
                  note, target)


def footprints(host: Host, programs: list[Path], attaches: int) -> list[list[Result]]:
    """The attach time and the memory of each build. They take turns on the same links."""
    times: list[list[float]] = [[] for _ in programs]
    memories: list[list[dict[str, float]]] = [[] for _ in programs]
    for _ in range(attaches):
        for program, its_times, its_memories in zip(programs, times, memories):
            its_times.append(host.attach_ms(program))
            its_memories.append(memory_mb(host.statuses()))
            host.detach()
    largest = [max(each, key=lambda memory: sum(memory.values())) for each in memories]
    return [[row(host.links, "attach", "attach", statistics.median(its_times), "ms"),
             row(host.links, "memory", "memory", sum(memory.values()), "MB", memory_note(memory))]
            for its_times, memory in zip(times, largest)]


def upkeep(bed: Testbed, host: Host) -> list[Result]:
    host.attach_ms(bed.nixdp)
    pids = processes(host.statuses())
    idle = idle_percent(pids)
    arrival = max(host.arrival_ms() for _ in range(ARRIVALS))
    host.detach()
    return [row(host.links, "processes", "control plane", len(pids), "processes",
                target=Target(2, at_most=True)),
            row(host.links, "arrival", "one more is served", arrival, "ms",
                f"slowest of {ARRIVALS}", Target(1000, at_most=True)),
            row(host.links, "idle", "CPU when idle", idle, "%")]


def study(bed: Testbed) -> list[Result]:
    one, = footprints(Host(bed, 1), [bed.nixdp], ATTACHES)
    some = Host(bed, 50)
    (attach, memory), = footprints(some, [bed.nixdp], ATTACHES)
    return [*one, replace(attach, target=Target(2000, at_most=True)),
            replace(memory, target=Target(16, 8, at_most=True)),
            *upkeep(bed, some), *upkeep(bed, Host(bed, 500))]


def against_release(bed: Testbed, sizes: tuple[int, ...] = (200, 500),
                    attaches: int = ATTACHES) -> list[Result]:
    targets = Target(0.25, 0.1, at_most=True), Target(0.45, 0.25, at_most=True)
    return [replace(ours, key=ours.key.replace("set", "release"), figure=ours.value / theirs.value,
                    baseline=theirs.value, baseline_title="last release", target=target)
            for links in sizes for ours, theirs, target in zip(
                *footprints(Host(bed, links), [bed.nixdp, bed.release], attaches), targets)]


def changing_percent(bed: Testbed, program: Path, links: int) -> float:
    """Each link in turn gains or loses an address, and must list it so before the next does."""
    host = Host(bed, links, ADDRESSES_PER_LINK)
    host.attach_ms(program)
    pids = processes(host.statuses())
    with urgently(), host.namespace.start("ip", "-batch", "-") as ip:
        start, before = time.monotonic(), busy_seconds(pids)
        for link in range(links):
            *kept, last, new = ipv6_addresses(link, ADDRESSES_PER_LINK)
            verb, address, listed = (("delete", last, kept) if link % 2
                                     else ("add", new, [*kept, last, new]))
            print(f"address {verb} {address}/64 dev set{link} nodad", file=ip.stdin, flush=True)
            time.sleep(max(0, start + (link + 1) / CHANGES_PER_SECOND - time.monotonic()))
            host.await_list(link, listed)
        busy = busy_seconds(pids) - before
    host.detach()
    # Of the time that the changes should take, so that a build gains nothing by falling behind.
    return 100 * busy * CHANGES_PER_SECOND / links


def changes(bed: Testbed, links: int = 100) -> list[Result]:
    ours, theirs = (changing_percent(bed, program, links) for program in (bed.nixdp, bed.release))
    title = f"{links} links: CPU for {CHANGES_PER_SECOND} address changes a second"
    return [figure("release-changes", title, ours, "%", f"last release: {quantity(theirs, '%')}",
                   Target(5, 1, at_most=True))]
