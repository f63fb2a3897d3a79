# SPDX-License-Identifier: MIT
"""What a run found: in memory, as JSON, and as tables."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Target:
    bound: float | None
    aim: float | None = None
    at_most: bool = False


@dataclass(frozen=True)
class Result:
    """`figure` is what a target judges: how `value` compares with `baseline`, or `value` itself."""

    key: str
    title: str
    value: float
    unit: str
    figure: float
    target: Target | None = None
    baseline: float | None = None
    baseline_title: str = ""
    is_difference: bool = False
    quartiles: tuple[float, float] | None = None
    note: str = ""

    @property
    def verdict(self) -> str:
        if not self.target or self.target.bound is None:
            return ""
        bound = self.target.bound
        met = self.figure <= bound if self.target.at_most else self.figure >= bound
        return "met" if met else "missed"


@dataclass(frozen=True)
class Run:
    conditions: str
    whole: bool
    warning: str
    results: list[Result]

    def save(self, path: Path) -> None:
        results = [asdict(result) | {"verdict": result.verdict} for result in self.results]
        path.write_text(json.dumps(asdict(self) | {"results": results}, indent=1) + "\n")

    @staticmethod
    def load(path: Path) -> "Run":
        saved = json.loads(path.read_text())
        for fields in saved["results"]:
            del fields["verdict"]
            fields["target"] = fields["target"] and Target(**fields["target"])
        return Run(**saved | {"results": [Result(**fields) for fields in saved["results"]]})


def quantity(value: float, unit: str) -> str:
    return f"{float(f'{value:.3g}'):g} {unit}"


def target_text(result: Result) -> str:
    if not result.target:
        return ""
    if result.target.bound is None:
        return f"aim {result.target.aim:g}"
    sign = "≤" if result.target.at_most else "≥"
    unit = f" {result.unit}" if result.is_difference or result.baseline is None else ""
    aim = "" if result.target.aim is None else f" (aim {result.target.aim:g})"
    return f"{sign} {result.target.bound:g}{unit}{aim}"


def comparison_text(result: Result) -> str:
    if result.is_difference:
        return f"{result.figure:+.2f} {result.unit}"
    # So that a near miss does not read like its target.
    rounded = math.ceil if result.target and result.target.at_most else math.floor
    return f"{rounded(result.figure * 1000) / 1000:.3f}"


def page_cells(result: Result) -> dict[str, str]:
    row = {"Work": f"{result.title} ({result.note})" if result.note else result.title,
           "Measured": quantity(result.value, result.unit)}
    if result.baseline is not None:
        row["Baseline"] = f"{result.baseline_title}: {quantity(result.baseline, result.unit)}"
        row["Compared"] = comparison_text(result)
    return row


def terminal_cells(result: Result) -> dict[str, str]:
    row = {"Row": result.key} | page_cells(result)
    if result.baseline is not None:
        row["Quartiles"] = " to ".join(f"{value:.2f}" for value in result.quartiles or ())
    return row | {"Target": target_text(result), "Result": result.verdict}


def grids(results: list[Result],
          cells: Callable[[Result], dict[str, str]]) -> list[list[list[str]]]:
    """One table of comparisons and one of plain figures, each with its heading first."""
    groups = ([cells(r) for r in results if (r.baseline is None) == plain]
              for plain in (False, True))
    return [[list(rows[0]), *(list(row.values()) for row in rows)] for rows in groups if rows]


def as_text(results: list[Result]) -> str:
    tables = []
    for grid in grids(results, terminal_cells):
        widths = [max(map(len, column)) for column in zip(*grid)]
        tables.append("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in grid))
    return "\n\n".join(tables)


def as_markdown(results: list[Result]) -> str:
    return "\n\n".join(
        "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *rows))
        for heading, *rows in grids(results, page_cells))
