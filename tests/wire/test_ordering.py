# SPDX-License-Identifier: MIT
"""No emulator reorders loads as arm64 does, so this reads the compiled programs instead."""

import re

import pytest

from lib.host import NIXDP, ROOT
from lib.packaging import run


def first_use(register, instructions):
    """The first that does more with the register than mask it or scale it."""
    for instruction in instructions:
        if re.search(rf"\b[rw]{register}\b", instruction) and not re.fullmatch(
                rf"[rw]{register} (&|\*|<<|>>)= \w+", instruction):
            return instruction


@pytest.mark.parametrize("program", ["ni_xdp", "ni_tc", "ni_tcx"])
def test_the_live_half_is_found_by_arithmetic_and_not_by_a_branch(program):
    (load_place,) = [f"bpf/{path.name}:{number}" for path in ROOT.glob("bpf/*.h")
                     for number, text in enumerate(path.read_text().splitlines(), 1)
                     if "link->live" in text]
    listing = run("llvm-objdump", "--disassemble", "--line-numbers", "--no-show-raw-insn",
                  NIXDP.parent / f"bpf/{program}.bpf.o")
    places, instructions, place = [], [], ""
    for text in listing.splitlines():
        if re.match(r"; \S+:\d+$", text):
            place = text
        elif found := re.match(r" +\d+:\s+(.*)", text):
            places.append(place)
            instructions.append(found[1])

    uses = [first_use(load[1], instructions[index + 1:])
            for index, text in enumerate(instructions)
            if places[index].endswith(load_place)
            and (load := re.match(r"[rw](\d) = \*\(u32 \*\)", text))]
    assert len(uses) >= 3
    assert [use for use in uses if not re.fullmatch(r"r\d \+= r\d", use)] == []
