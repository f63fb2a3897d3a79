# SPDX-License-Identifier: MIT
"""Being here, this file makes pytest put tests/ on the path, so that any test can import lib."""

import signal

import pytest

pytest.register_assert_rewrite("lib")

# A background job, or one under nohup, ignores these, and so would every program that a test runs.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
