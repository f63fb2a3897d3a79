# SPDX-License-Identifier: MIT
"""Polling, so that no test sleeps for a guessed time."""

import os
import time

# Only a failing test waits this long, so it can be generous to a loaded or emulated machine.
TIMEOUT = float(os.environ.get("NIXDP_TEST_TIMEOUT", 20))

FIRST_PAUSE = 0.002
LONGEST_PAUSE = 0.1


def _attempts(timeout):
    deadline = time.monotonic() + timeout
    pause = FIRST_PAUSE
    while time.monotonic() < deadline:
        yield
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE)
    yield


def wait_for(condition, what="the condition", timeout=TIMEOUT):
    """Returns the first true result of condition()."""
    for _ in _attempts(timeout):
        if result := condition():
            return result
    raise AssertionError(f"waited {timeout} s for {what}")


def wait_until_equal(read, expected, timeout=TIMEOUT):
    """Returns once read() == expected. A failure shows the last value read."""
    for _ in _attempts(timeout):
        if (actual := read()) == expected:
            return
    assert actual == expected
