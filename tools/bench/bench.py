#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Benchmarks nixdp over veth, in namespaces of its own. docs/performance.md has the method."""

import argparse
import os
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path

import chart
import scale
import scan
import sets
import speed
from results import Result, Run, as_text
from sandbox import Failure, enter_sandbox, run, urgently
from testbed import Testbed

ROUNDS, ROUND_MS = 21, 40
CROWDED = ("the machine had too many other XDP programs, which makes the ratios look too good; "
           "run again when `bpftool prog show` lists few")
STUDIES: dict[str, Callable[[Testbed], list[Result]]] = {
    "scale-proxy": scale.proxy_files, "scale-large": scale.large_host,
    "scan-crowd": scan.crowded_link, "scan-mixed": scan.mixed_link,
    "query-list": scan.target_lists, "set": sets.study,
    "scale-growth": scale.growth, "release-links": sets.against_release,
    "release-changes": sets.changes}
KEYS = [*(row.key for row in speed.ROWS), *STUDIES]


def positive(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 1000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1 to 1000")
    return int(text)


def default_cpus() -> list[int]:
    """veth picks a queue by CPU number, so two queues need an even CPU and an odd one."""
    def core(cpu: int) -> str:
        return Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list").read_text()

    first, *others = sorted(os.sched_getaffinity(0), reverse=True)
    return [first, *[cpu for cpu in others if (cpu - first) % 2 and core(cpu) != core(first)][:1]]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, epilog="rows: " + " ".join(KEYS))
    parser.add_argument("rows", nargs="*", metavar="ROW",
                        help="a row, or the part of several before the hyphen (default: all)")
    parser.add_argument("--build", type=Path, default=Path("build"), metavar="DIR",
                        help="where nixdp and the probe are (default: build)")
    parser.add_argument("--output", type=Path, metavar="DIR",
                        help="for results.json and chart.svg (default: bench in the build)")
    parser.add_argument("--rounds", type=positive, default=ROUNDS, metavar="N",
                        help=f"default: {ROUNDS}")
    parser.add_argument("--round-ms", type=positive, default=ROUND_MS, metavar="MS",
                        help=f"default: {ROUND_MS}")
    parser.add_argument("--hold", type=positive, metavar="SECONDS",
                        help="keep one row's contender running, for a profiler")
    parser.add_argument("--check", action="store_true", help="exit 1 if a target is missed")
    arguments = parser.parse_args()
    for word in arguments.rows:
        if not matching(word):
            parser.error(f"there is no row {word!r}; --help lists them")
    # The name of a row may also stand for a group, but not where only one can be meant.
    arguments.rows = {key for word in arguments.rows
                      for key in ([word] if arguments.hold and word in KEYS else matching(word))
                      } or set(KEYS)
    if arguments.hold and (len(arguments.rows) != 1 or arguments.rows & set(STUDIES)):
        parser.error("--hold takes one row that has a baseline")
    return arguments


def matching(word: str) -> list[str]:
    return [key for key in KEYS if word in (key, key.partition("-")[0])]


def conditions(bed: Testbed, arguments: argparse.Namespace) -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", cpuinfo, re.MULTILINE)
    kernel = platform.release().partition("-")[0]
    with urgently() as allowed:
        priority = "real-time" if allowed else "ordinary"
    return (f"{run(bed.nixdp, '--version').strip()} on {model[1] if model else platform.machine()},"
            f" {os.cpu_count()} {'virtual ' if ' hypervisor' in cpuinfo else ''}CPUs,"
            f" Linux {kernel}; medians of {arguments.rounds} rounds of {arguments.round_ms} ms"
            f" at {priority} priority.")


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def hold(bed: Testbed, row: speed.Row, seconds: int) -> None:
    bed.start(row.setups)
    progress(f"running {row.key} on CPU {bed.cpus[0]} for {seconds} s")
    for _ in range(seconds):
        print(f"{row.contender.measure(bed, 1).value:.3f} {row.contender.unit}", flush=True)


def measure(bed: Testbed, rows: list[speed.Row], arguments: argparse.Namespace) -> list[Result]:
    results = []
    if rows:
        progress(f"comparing {len(rows)} rows in {arguments.rounds} rounds")
        bed.start(setup for row in rows for setup in row.setups)
        results += speed.measure(bed, rows, arguments.rounds, arguments.round_ms / 1000)
    for key, study in STUDIES.items():
        if key in arguments.rows:
            progress(f"measuring {key}")
            results += study(bed.another())
    return results


def main(arguments: argparse.Namespace) -> int:
    cpus = default_cpus()
    rows = [row for row in speed.ROWS if row.key in arguments.rows]
    if any(row.cpus > len(cpus) for row in rows):
        raise Failure("some of the rows need two cores; name the others")
    enter_sandbox()
    bed = Testbed(arguments.build, cpus)
    if not bed.release.exists() and arguments.rows & set(matching("release")):
        progress(f"leaving out the rows named release, since there is no {bed.release}")
        rows = [row for row in rows if row.key not in matching("release")]
        arguments.rows -= set(matching("release"))
    if not arguments.rows:
        raise Failure("no row is left")
    if arguments.hold:
        hold(bed, rows[0], arguments.hold)
        return 0
    results = measure(bed, rows, arguments)
    found = Run(conditions(bed, arguments), arguments.rows == set(KEYS),
                CROWDED if bed.crowded else "", results)
    output = arguments.output or arguments.build / "bench"
    output.mkdir(parents=True, exist_ok=True)
    found.save(output / "results.json")
    (output / "chart.svg").write_text(chart.draw(Run.load(output / "results.json").results))
    verdicts = [result.verdict for result in found.results]
    print(f"{found.conditions}\n\n{as_text(found.results)}\n\n{verdicts.count('met')} met, "
          f"{verdicts.count('missed')} missed; results.json and chart.svg are in {output}")
    if found.warning:
        print(f"warning: {found.warning}")
    return int(arguments.check and ("missed" in verdicts or bed.crowded))


if __name__ == "__main__":
    try:
        sys.exit(main(parse_arguments()))
    except (Failure, OSError) as failure:
        sys.exit(f"bench: {failure}")
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")
