#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Rewrites the tables of a manual page, and the chart beside it, from a run of the benchmark."""

import argparse
import re
import sys
from pathlib import Path

import chart
from results import Run, as_markdown

BEGIN, END = "<!-- make bench-docs writes from here -->\n", "<!-- to here -->\n"
# The rows that a user asks about, in the page's order. The benchmark itself prints them all.
PUBLISHED = ("least-noop", "least-ipv6", "least-ipv4", "least-name", "floor-ipv6", "ipv6", "name",
             "load-many", "load-second", "load-large", "load-split", "cores-ipv6", "tc-floor", "tc",
             "release-ipv6", "release-ipv6-tc", "control", "flood-forged", "bystander-tcp6",
             "bystander-tcp6-tc", "bystander-tcp6-tun", "bulk-auto", "bulk-generic", "bulk-native",
             "scan-mixed-arp", "query-list-silent", "release-200-attach", "release-500-attach",
             "release-200-memory", "release-500-memory", "scan-time", "set-1-attach",
             "set-1-memory", "release-changes", "scale-large-attach", "scale-large-change",
             "scale-large-memory", "scale-proxy-10000")


def publish(results: Path, page: Path) -> None:
    run = Run.load(results)
    if not run.whole:
        sys.exit(f"{results} holds only some rows; run `make bench` without BENCH")
    if run.warning:
        sys.exit(f"{results}: {run.warning}")
    prose = re.split(f"{BEGIN}.*?{END}", page.read_text(), flags=re.DOTALL)
    if len(prose) != 2:
        sys.exit(f"{page} has lost the comments that mark its tables")
    rows = [result for key in PUBLISHED for result in run.results if result.key == key]
    page.with_suffix(".svg").write_text(chart.draw(run.results))
    tables = f"{BEGIN}\n{run.conditions}\n\n{as_markdown(rows)}\n\n{END}"
    page.write_text(tables.join(prose))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the results.json of `make bench`")
    parser.add_argument("page", type=Path)
    try:
        publish(**vars(parser.parse_args()))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}; run `make bench` first")
