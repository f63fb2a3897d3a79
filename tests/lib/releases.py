# SPDX-License-Identifier: MIT
"""Earlier releases, which tests/tests.mk builds from the git history."""

import pytest

from .host import NIXDP

# The modes that each has.
MODES = {"0.1.0": ["native", "generic", "none"], "0.2.0": ["native", "generic", "tc", "none"]}


def released_program(version, build=NIXDP.parent):
    """Its path. The calling test is skipped if it is not built."""
    program = build / "releases" / version / "build/nixdp"
    if not program.exists():
        pytest.skip(f"release {version} is not built: `make test-tools` builds it, "
                    "but only in a checkout that has the git history")
    return program
