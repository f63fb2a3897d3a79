# SPDX-License-Identifier: MIT
"""A bar for each kind of reply, under the real load, beside its baseline."""

from html import escape

from results import Result, comparison_text, quantity

CHARTED = "least-noop", "least-ipv6", "least-ipv4", "least-name", "tc-floor", "control"
WIDTH, LABELS, BARS, TOP, PITCH, THICKNESS = 900, 220, 380, 64, 34, 22
INK, OURS, BASELINE = "#1f2328", "#2b6cb0", "#d8dee4"


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{height:.0f}" '
            f'fill="{colour}"/>')


def bar(result: Result, y: float, scale: float) -> list[str]:
    baseline, line = result.baseline or 0, y + THICKNESS - 6
    return [text(LABELS - 10, line, result.title, 'text-anchor="end"'),
            box(LABELS, y, baseline * scale, THICKNESS, BASELINE),
            box(LABELS, y + 4, result.value * scale, THICKNESS - 8, OURS),
            text(LABELS + max(baseline, result.value) * scale + 8, line,
                 f"{quantity(result.value, result.unit)}, {comparison_text(result)} of "
                 f"{result.baseline_title}")]


def draw(results: list[Result]) -> str:
    rows = [result for result in results if result.key in CHARTED]
    scale = BARS / max((max(row.value, row.baseline or 0) for row in rows), default=1)
    height = TOP + PITCH * len(rows) + 6
    shapes = [box(0, 0, WIDTH, height, "#ffffff"),
              text(LABELS, 22, "Replies per second on one core, over veth", 'font-weight="bold"')]
    for x, words, colour in (0, "nixdp", OURS), (80, "baseline", BASELINE):
        shapes += [box(LABELS + x, 35, 12, 12, colour), text(LABELS + x + 18, 46, words)]
    for number, row in enumerate(rows):
        shapes += bar(row, TOP + PITCH * number, scale)
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
                      f'font-family="sans-serif" font-size="13" fill="{INK}">',
                      *shapes, "</svg>\n"])
