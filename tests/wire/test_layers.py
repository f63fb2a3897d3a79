# SPDX-License-Identifier: MIT
"""The check of the shape of user/ finds what it is meant to."""

import subprocess

import pytest

from lib.host import ROOT


def check(directory, files):
    for name, text in files.items():
        path = directory / "user" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return subprocess.run([ROOT / "tools/lint/check-layers"], cwd=directory, capture_output=True,
                          text=True)


def test_includes_may_go_downward(tmp_path):
    result = check(tmp_path, {"supervisor/a.c": '#include "worker/b.h"', "worker/b.h": ""})
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("files, words", [
    ({"worker/a.c": '#include "supervisor/b.h"'}, "not below it"),
    ({"worker/a.c": '#include "querier/b.h"'}, "not below it"),
    ({"daemon/a.c": ""}, "in no layer"),
    ({"host/a.c": '#include "host/b.h"', "host/b.c": '#include "host/a.h"'}, "in a circle"),
    ({"rules/a.h": "struct node {", "querier/b.h": "struct node {"}, "a type named node")])
def test_a_wrong_shape_is_refused(tmp_path, files, words):
    result = check(tmp_path, files)
    assert result.returncode == 1 and words in result.stderr
