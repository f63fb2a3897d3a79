# SPDX-License-Identifier: MIT
"""Being here, this file makes pytest put tests/ on the path, so that any test can import lib."""

import pytest

pytest.register_assert_rewrite("lib")
