# SPDX-License-Identifier: MIT
"""The conformance table in docs/protocol.md names tests that exist."""

import re

from lib.host import ROOT


def test_each_requirement_names_tests_that_exist():
    section = (ROOT / "docs/protocol.md").read_text().split("## Conformance")[1]
    _, *rows = re.findall(r"^\| .* \|$", section, re.MULTILINE)
    cells = [row.split("|")[-2].strip() for row in rows if not row.startswith("| **")]
    references = [reference for cell in cells if cell != "none" for reference in cell.split(", ")]
    assert references
    for reference in references:
        file, name = reference.strip("`").split("::")
        assert f"\ndef test_{name}(" in (ROOT / f"tests/wire/test_{file}.py").read_text(), reference
