# SPDX-License-Identifier: MIT
"""How long a scan takes and what it finds, and how long a list of targets takes."""

import contextlib
import json
import os
import time
from pathlib import Path

from results import Result, Target
from sandbox import Failure, Namespace, urgently
from scale import MS, figure
from testbed import INTERFACE, Testbed, wait_for

SCANS, RESPONDERS, TARGETS, PORTS_GROUP = 3, 200, 1000, 1
RUN_DAEMON = Path(__file__).parents[1] / "daemons/run"
# What each host runs, and the name that a scan must then show. llmnrd tells a scan nothing.
UNLIKE_HOSTS = {"web1": ("nixdp", "web1"), "db1": ("nixdp", "db1"),
                "pi": ("avahi-daemon", "pi.local"), "desk": ("systemd-resolved", "desk"),
                "nas": ("samba", "NAS"), "kiosk": ("llmnrd", None), "oldbox": (None, None),
                "switch": (None, None), "bare": (None, None), "printer": (None, None)}
IPV4_ONLY = "printer"


def add_bridge(bed: Testbed) -> None:
    bed.peer.ip(["link add bridge type bridge", "link set bridge up",
                 "address add fe80::2/64 dev bridge", "address add 2001:db8::2/64 dev bridge",
                 "address add 10.0.0.254/24 dev bridge"])


def add_host(bed: Testbed, number: int, ipv6: bool = True) -> Namespace:
    """Joins a host to the peer's bridge.

    Its multicast reaches the peer but not the other hosts. Here they all share one CPU's receive
    backlog, which 200 neighbour solicitations flooded to 200 ports would overflow.
    """
    namespace = Namespace()
    bed.peer.ip([f"link add port{number} type veth peer name {INTERFACE} netns {namespace.path}",
                 f"link set port{number} master bridge group {PORTS_GROUP} up",
                 f"link set port{number} type bridge_slave mcast_flood off"])
    namespace.ip(["link set lo up", f"link set {INTERFACE} up",
                  f"address add 10.0.0.{number}/24 broadcast + dev {INTERFACE}",
                  *(f"address add {prefix}::1:{number}/64 dev {INTERFACE}"
                    for prefix in ("fe80", "2001:db8") if ipv6)])
    return namespace


def attach(bed: Testbed, host: Namespace, name: str) -> None:
    with urgently():
        host.run(bed.nixdp, "attach", INTERFACE, "--config", os.devnull, "--name", name)


def await_ports(bed: Testbed, count: int) -> None:
    wait_for(lambda: bed.peer.run("bridge", "link").count("state forwarding") == count,
             "the bridge's ports")


def timed(bed: Testbed, *command: object) -> tuple[float, list[str]]:
    """The slowest of some runs from empty neighbour tables, and what each printed."""
    times, outputs = [], []
    for _ in range(SCANS):
        bed.peer.ip(["neighbour flush dev bridge"])
        with urgently():
            start = time.monotonic()
            outputs.append(bed.peer.run(*command))
            times.append((time.monotonic() - start) * MS)
    return max(times), outputs


def fewest_named(outputs: list[str], names: set[str]) -> int:
    return min(len(names & {node["name"] for node in json.loads(each)}) for each in outputs)


def time_row(key: str, title: str, milliseconds: float, bound: int) -> Result:
    return figure(key, title, milliseconds, "ms", f"slowest of {SCANS}",
                  Target(bound, at_most=True))


def count_row(key: str, title: str, count: int, unit: str, bound: int | None) -> Result:
    return figure(key, title, count, unit, f"worst of {SCANS}", Target(bound) if bound else None)


def crowded_link(bed: Testbed) -> list[Result]:
    add_bridge(bed)
    names = {number: f"node{number}" for number in range(1, RESPONDERS + 1)}
    for number, name in names.items():
        attach(bed, add_host(bed, number), name)
    # XDP gives each port a queue of its own. Without that all the echo replies would be in flight
    # at once, which is more than the ICMPv6 socket that these hosts share has room for.
    bed.attach_program(bed.peer, "pass", [f"port{number}" for number in names])
    await_ports(bed, RESPONDERS)
    milliseconds, outputs = timed(bed, bed.nixdp, "scan", "bridge", "--json")
    # Left to the end of the namespaces, 200 programs would linger and crowd the next run.
    bed.peer.ip([f"link delete group {PORTS_GROUP}"])
    title = f"Scan of {RESPONDERS} responders on a bridge"
    return [time_row("scan-time", title, milliseconds, 2000),
            count_row("scan-named", title, fewest_named(outputs, set(names.values())), "named",
                      RESPONDERS)]


def answers_to(bed: Testbed, name: str) -> bool:
    with contextlib.suppress(Failure):
        return bool(bed.peer.run(bed.nixdp, "resolve", "--timeout", 300, name))
    return False


def compare_scans(bed: Testbed) -> list[Result]:
    scan = bed.nixdp, "scan", "bridge", "--json"
    plain_ms, _ = timed(bed, *scan)
    ours_ms, ours = timed(bed, *scan, "--ipv4")
    theirs_ms, theirs = timed(bed, "arp-scan", "--interface=bridge", "--localnet", "--plain")
    names = {name for _, name in UNLIKE_HOSTS.values() if name}
    title = f"{len(UNLIKE_HOSTS)} unlike hosts"
    return [time_row("scan-mixed-plain", f"{title}: scan", plain_ms, 2000),
            time_row("scan-mixed-ipv4", f"{title}: scan --ipv4", ours_ms, 3000),
            count_row("scan-mixed-found", f"{title}: scan --ipv4",
                      min(len(json.loads(each)) for each in ours), "found", len(UNLIKE_HOSTS)),
            count_row("scan-mixed-named", f"{title}: scan --ipv4", fewest_named(ours, names),
                      "named", len(names)),
            count_row("scan-mixed-arp-found", f"{title}: arp-scan",
                      min(len(each.splitlines()) for each in theirs), "found", None),
            Result("scan-mixed-arp", f"{title}: scan --ipv4", ours_ms, "ms", ours_ms / theirs_ms,
                   baseline=theirs_ms, baseline_title="arp-scan", note=f"slowest of {SCANS}")]


def mixed_link(bed: Testbed) -> list[Result]:
    add_bridge(bed)
    with contextlib.ExitStack() as daemons:
        for number, (name, (program, _)) in enumerate(UNLIKE_HOSTS.items(), 1):
            host = add_host(bed, number, ipv6=name != IPV4_ONLY)
            if program == "nixdp":
                attach(bed, host, name)
            elif program:
                daemon = bed.peer.start("nsenter", f"--net={host.path}", RUN_DAEMON,
                                        bed.build / "daemons" / program, name)
                daemons.enter_context(daemon)
                daemons.callback(daemon.kill)
        await_ports(bed, len(UNLIKE_HOSTS))
        for name, (program, _) in UNLIKE_HOSTS.items():
            wait_for(lambda: not program or answers_to(bed, name), f"{program} on {name}")
        results = compare_scans(bed)
    bed.peer.ip([f"link delete group {PORTS_GROUP}"])
    return results


def time_silent_targets(bed: Testbed, targets: list[str]) -> float:
    start = time.monotonic()
    nodes = json.loads(bed.peer.run("sh", "-c", '"$0" query --json - || [ $? = 1 ]', bed.nixdp,
                                    stdin="\n".join(targets)))
    if [node["target"] for node in nodes if node["responder"] is None] != targets:
        raise Failure("the query did not report each target as silent")
    return (time.monotonic() - start) * MS


def target_lists(bed: Testbed) -> list[Result]:
    """The targets' packets go to a host that drops them, or to nobody."""
    add_bridge(bed)
    add_host(bed, 1).ip(["route add blackhole 2001:db8:1::/64"])
    await_ports(bed, 1)
    bed.peer.ip(["route add 2001:db8:1::/64 via fe80::1:1 dev bridge"])
    results = []
    for kind, prefix in ("silent", "2001:db8:1::"), ("absent", "2001:db8::2:"):
        one = time_silent_targets(bed, [f"{prefix}ffff"])
        many = time_silent_targets(bed, [f"{prefix}{number + 1:x}" for number in range(TARGETS)])
        results.append(Result(f"query-list-{kind}", f"Query of {TARGETS:,} {kind} targets", many,
                              "ms", many / one, Target(1.5, at_most=True), one, "one target"))
    bed.peer.ip([f"link delete group {PORTS_GROUP}"])
    return results
