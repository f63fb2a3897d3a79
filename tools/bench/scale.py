# SPDX-License-Identifier: MIT
"""What large hosts and large proxy files cost in time and memory."""

import contextlib
import re
import select
import socket
import statistics
import time
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import frames
from results import Result, Target
from sandbox import Failure, urgently
from testbed import ADDRESSES_PER_LINK, INTERFACE, LARGE, TIMEOUT, Host, Setup, Testbed, loaded

ATTACHES, CHANGES = 5, 10
# After each update nixdp rests for as long as the update took. The changes come further apart.
SECONDS_BETWEEN_CHANGES, SECONDS_BETWEEN_QUERIES, IDLE_SECONDS = 0.4, 0.0005, 4
GROWTH = 10
MS, MB = 1000, 1_000_000
PARTS = "supervisor", "worker"


def figure(key: str, title: str, value: float, unit: str, note: str = "",
           target: Target | None = None) -> Result:
    return Result(key, title, value, unit, value, target, note=note)


def attach_ms(host: Host) -> float:
    """From nothing to answering. The host is left attached."""
    times = []
    for number in range(ATTACHES):
        if number:
            host.nixdp("detach")
        with urgently():
            times.append(host.attach() * MS)
    return statistics.median(times)


def await_reply(peer: socket.socket, exchange: frames.Exchange) -> None:
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        peer.send(exchange.query)
        time.sleep(SECONDS_BETWEEN_QUERIES)
        while select.select([peer], [], [], 0)[0]:
            if exchange.accepts(peer.recv(2048)):
                return
    raise Failure("a change of address never showed in the replies")


def change_ms(host: Host) -> list[float]:
    """From asking the kernel to add or delete an address, until a reply on the wire shows it."""
    times = []
    with host.peer_socket() as peer, urgently(), host.namespace.start("ip", "-batch", "-") as ip:
        for number in range(CHANGES):
            address = f"2001:db8:3::{number // 2 + 1}"
            verb, more = ("delete", []) if number % 2 else ("add", [address])
            time.sleep(SECONDS_BETWEEN_CHANGES)
            start = time.monotonic()
            print(f"address {verb} {address}/128 dev {INTERFACE} nodad", file=ip.stdin, flush=True)
            await_reply(peer, frames.node_addresses(more=more))
            times.append((time.monotonic() - start) * MS)
    return times


def resident_mb(pid: int) -> float:
    """Shared libraries count in full, for each process. BPF maps are left to maps_mb()."""
    mappings = re.findall(r"^[0-9a-f]+-(.*)\n(?:.*\n)*?Rss: *(\d+)",
                          Path(f"/proc/{pid}/smaps").read_text(), re.M)
    return sum(int(kb) for name, kb in mappings if "bpf-map" not in name) * 1024 / MB


def maps_mb(statuses: list[Any], pids: Iterable[int]) -> float:
    """The maps of the links' programs, and any other that a process holds, each counted once."""
    programs, maps = loaded("prog"), loaded("map")
    ids = {each for status in statuses for each in programs[status["program_id"]]["map_ids"]}
    for descriptor in (each for pid in pids for each in Path(f"/proc/{pid}/fdinfo").iterdir()):
        with contextlib.suppress(FileNotFoundError):
            ids.update(map(int, re.findall(r"map_id:\s*(\d+)", descriptor.read_text())))
    return sum(int(maps[each]["bytes_memlock"]) for each in ids) / MB


def processes(statuses: list[Any]) -> dict[int, str]:
    return {status[f"{part}_pid"]: part for status in statuses for part in PARTS}


def memory_mb(statuses: list[Any]) -> dict[str, float]:
    pids = processes(statuses)
    return {part: sum(resident_mb(pid) for pid in pids if pids[pid] == part)
            for part in PARTS} | {"maps": maps_mb(statuses, pids)}


def memory_note(memory: dict[str, float]) -> str:
    return ", ".join(f"{part} {mb:.1f}" for part, mb in memory.items())


def busy_seconds(pids: Iterable[int]) -> float:
    return sum(int((thread / "schedstat").read_text().split()[0])
               for pid in pids for thread in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def idle_percent(pids: Collection[int]) -> float:
    start, before = time.monotonic(), busy_seconds(pids)
    time.sleep(IDLE_SECONDS)
    return 100 * (busy_seconds(pids) - before) / (time.monotonic() - start)


def footprint(bed: Testbed, setup: Setup, worst: bool) -> list[Result]:
    """Attach time, the time until a change shows, memory and idle CPU, with no targets."""
    bed.connect([setup])
    host, links = bed.hosts[setup], setup.ipv6_links + setup.ipv4_links
    try:
        attach, changes, status = attach_ms(host), change_ms(host), host.status()
        if status["host"]["addresses"] < links * ADDRESSES_PER_LINK:
            raise Failure(f"nixdp knows only {status['host']['addresses']} of the addresses")
        memory, idle = memory_mb([status]), idle_percent(processes([status]))
        host.nixdp("detach")
    finally:
        host.remove_other_addresses()
    title, uncached = f"{links * ADDRESSES_PER_LINK:,} addresses", status["maps"]["uncached"]
    return [figure("attach", f"{title}: attach", attach, "ms",
                   note=f"{uncached:,} past the map's capacity" if uncached else ""),
            figure("change", f"{title}: a change shows",
                   max(changes) if worst else statistics.median(changes), "ms",
                   note=f"{'slowest' if worst else 'median'} of {CHANGES}"),
            figure("memory", f"{title}: memory", sum(memory.values()), "MB", memory_note(memory)),
            figure("idle", f"{title}: CPU when idle", idle, "%")]


def large_host(bed: Testbed) -> list[Result]:
    bounds = {"attach": 1000, "change": 100, "memory": 32, "idle": 0.1}
    return [replace(result, key=f"scale-large-{result.key}",
                    target=Target(bounds[result.key], at_most=True))
            for result in footprint(bed, LARGE, worst=True)]


def growth(bed: Testbed) -> list[Result]:
    """Both hosts are mostly IPv4, because the kernel takes quadratic time to add IPv6 addresses."""
    smaller, larger = (footprint(bed.another(), Setup(ipv6_links=100 * n, ipv4_links=900 * n),
                                 worst=False) for n in (1, GROWTH))
    return [replace(ours, key=f"scale-growth-{ours.key}", figure=ours.value / theirs.value,
                    baseline=theirs.value, baseline_title="a tenth of them",
                    target=Target(GROWTH, at_most=True))
            for ours, theirs in zip(larger, smaller)]


def proxy_files(bed: Testbed) -> list[Result]:
    bed.connect(Setup(proxied=entries) for entries in (100, 10_000))
    results = []
    for setup, host in bed.hosts.items():
        title = f"Attach with {setup.proxied:,} proxied nodes"
        results.append(figure(f"scale-proxy-{setup.proxied}", title, attach_ms(host), "ms"))
        host.nixdp("detach")
    return results
