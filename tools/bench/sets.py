# SPDX-License-Identifier: MIT
"""What one supervisor and one worker for many links cost in time and memory."""

import json
import statistics
import time
from dataclasses import replace
from os import devnull
from typing import Any

from results import Result, Target
from sandbox import Failure, Namespace, urgently
from scale import GROWTH, MS, figure, idle_percent, maps_mb, resident_mb
from testbed import Testbed, wait_for

LINKS, ATTACHES, ARRIVALS = 50, 3, 5


class Host:
    """Its veth links come in pairs, and each has a link-local, a global and an IPv4 address."""

    def __init__(self, bed: Testbed, links: int) -> None:
        self.bed, self.links = bed, links
        self.namespace = Namespace()
        self.namespace.ip([
            *(f"link add set{n} type veth peer name "
              + (f"set{n + 1}" if n + 1 < links else f"idle netns {bed.peer.path}")
              for n in range(0, links, 2)),
            *(f"link set set{n} up" for n in range(links)),
            *(f"address add {address} dev set{n}" for n in range(links) for address in (
                f"fe80::1:{n:x}/64 nodad", f"2001:db8:{n:x}::1/64",
                f"10.{n >> 8}.{n & 0xFF}.1/24"))])
        if links % 2:
            bed.peer.ip(["link set idle up"])

    def nixdp(self, *arguments: str) -> str:
        return self.namespace.run(self.bed.nixdp, *arguments)

    def statuses(self) -> Any:
        return json.loads(self.nixdp("status", "--json"))

    def attach_ms(self) -> float:
        """From nothing to answering. The host is left attached."""
        found = []
        for _ in range(ATTACHES):
            self.nixdp("detach", "--all")
            with urgently():
                start = time.monotonic()
                self.nixdp("attach", "set*", "--config", devnull)
                found.append((time.monotonic() - start) * MS)
        return statistics.median(found)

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
        time.sleep(1)
        return elapsed * MS


def footprint(bed: Testbed, links: int) -> dict[str, Result]:
    host = Host(bed, links)
    attach, statuses = host.attach_ms(), host.statuses()
    if [status["fast_path"] for status in statuses] != ["active"] * links:
        raise Failure(f"not all of the {links} links have an active fast path")
    pids = {status[f"{part}_pid"]: part for status in statuses for part in ("supervisor", "worker")}
    memory = {part: resident_mb(pid) for pid, part in pids.items()}
    memory["maps"] = maps_mb(statuses)
    idle = idle_percent(list(pids))
    arrival = max(host.arrival_ms() for _ in range(ARRIVALS))
    host.nixdp("detach", "--all")
    title = f"{links} link{'s' * (links > 1)}"
    return {key: figure(f"set-{links}-{key}", f"{title}: {what}", value, unit, note)
            for key, what, value, unit, note in (
                ("attach", "attach", attach, "ms", ""),
                ("memory", "memory", sum(memory.values()), "MB",
                 ", ".join(f"{part} {mb:.1f}" for part, mb in memory.items())),
                ("processes", "control plane", len(pids), "processes", ""),
                ("arrival", "one more is served", arrival, "ms", f"slowest of {ARRIVALS}"),
                ("idle", "CPU when idle", idle, "%", ""))}


def study(bed: Testbed) -> list[Result]:
    one, some, many = (footprint(bed.another(), links) for links in (1, LINKS, GROWTH * LINKS))
    targets = {"attach": Target(2000, at_most=True), "memory": Target(16, 8, at_most=True),
               "processes": Target(2, at_most=True), "arrival": Target(1000, at_most=True)}
    return [one["attach"], one["memory"],
            *(replace(result, target=targets.get(key)) for key, result in some.items()),
            *(replace(many[key], figure=many[key].value / some[key].value, baseline=some[key].value,
                      baseline_title=f"{LINKS} links", target=Target(GROWTH, at_most=True))
              for key in ("attach", "memory")),
            replace(many["arrival"], target=targets["arrival"]), many["idle"]]
