# SPDX-License-Identifier: MIT
"""The benchmark runs and reports. Its figures are not judged here."""

import json
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from lib.host import NIXDP, ROOT

ROWS = ["noop", "ipv6", "icmp4", "tc", "bulk-auto", "control", "bystander-tcp6", "flood-name",
        "latency-xdp"]


def bench(*arguments):
    return subprocess.run([ROOT / "tools/bench/bench.py", "--build", NIXDP.parent, "--rounds", "1",
                           "--round-ms", "5", *arguments], capture_output=True, text=True)


def publish(results, page):
    return subprocess.run([ROOT / "tools/bench/publish.py", results, page], capture_output=True,
                          text=True)


def test_short_run_is_reported_and_published(tmp_path):
    result = bench("--output", tmp_path, *ROWS)
    assert result.returncode == 0, result.stderr
    results = tmp_path / "results.json"
    run = json.loads(results.read_text())
    assert [row["key"] for row in run["results"]] == ROWS
    for row in run["results"]:
        assert row["title"] in result.stdout and row["value"] > 0 and row["baseline"] > 0
        assert row["verdict"] in (("met", "missed") if row["target"] else ("",))
    assert "NOOP" in ElementTree.parse(tmp_path / "chart.svg").getroot().itertext()

    page = tmp_path / "performance.md"
    shutil.copy(ROOT / "docs/performance.md", page)
    before = page.read_text()
    assert "holds only some rows" in publish(results, page).stderr
    assert page.read_text() == before

    results.write_text(json.dumps(run | {"whole": True, "warning": "too crowded"}))
    assert "too crowded" in publish(results, page).stderr
    assert page.read_text() == before

    results.write_text(json.dumps(run | {"whole": True, "warning": ""}))
    assert publish(results, page).returncode == 0
    after = page.read_text()
    _, generated, _ = after.split("<!--")
    assert run["conditions"] in generated and generated.count("\n| NOOP") == 1
    assert after.split("<!--")[::2] == before.split("<!--")[::2]
    assert page.with_suffix(".svg").read_text() == (tmp_path / "chart.svg").read_text()


def test_wrong_replies_end_the_run(tmp_path):
    """The responder is given another name of the same length behind the benchmark's back."""
    (tmp_path / "tools").symlink_to(NIXDP.parent / "tools")
    (tmp_path / "nixdp").write_text(f'#!/bin/bash\nexec "{NIXDP}" "${{@/bench./wrong.}}"\n')
    (tmp_path / "nixdp").chmod(0o755)
    result = bench("--build", tmp_path, "name")
    assert result.returncode == 1 and "wrong reply" in result.stderr


@pytest.mark.parametrize("arguments, message", [
    (["nosuch"], "there is no row 'nosuch'"),
    (["--rounds", "0"], "not a number from 1 to 1000"),
    (["--hold", "1"], "--hold takes one row"),
])
def test_wrong_usage(arguments, message):
    result = bench(*arguments)
    assert result.returncode == 2 and message in result.stderr
