# SPDX-License-Identifier: MIT
"""Runs the recipes of docs/maps.md as they are printed."""

import os
import re

from lib.frames import NAME, dns_name, ttl
from lib.host import NIXDP, ROOT
from lib.maps import map_ids

PAGE = (ROOT / "docs/maps.md").read_text()
HEADERS = 14 + 40 + 16
ENTRY = 4 + 16
LONG_NAME = "a" * 60 + ".example.com"

EXPECTED = {
    "Node Name replies sent by XDP": "1",
    "The MAC that XDP answers for": "020000000001",
    "The addresses that XDP knows": "00000000000000000000ffffc0000201 31\n"
                                    "20010db8000000000000000000000001 29\n"
                                    "fe800000000000000000000000000001 29",
    # The four bits of a column choose C, L, S and G, and the host has no site-local address.
    "The frame size of each prepared reply with A=1": str(
        [HEADERS + ENTRY * bin(column & 0b1011).count("1") for column in range(16)]
        + [HEADERS + 8]).replace(" ", ""),
    "The Node Name reply's data": (ttl() + dns_name(LONG_NAME)).hex(),
    "The verdict for each span of IPv6 networks": "[0,1,0]",
    "How many sources have had a bucket": "1",
    "How many CPUs have seen a query": "1",
    "Whether RFC 1788 is on": "false",
    "The size of the event ring": "524288",
}


def test_each_recipe_prints_what_it_says(server, probe, dual_stack, hook):
    server.attach("--mode", hook, "--name", LONG_NAME)
    probe.ask(probe.query(NAME))
    prelude = re.search(r"## Recipes.*?```sh\n(.*?)```", PAGE, re.S)[1]
    recipes = dict(re.findall(r"### (.*?)\n.*?```sh\n(.*?)```", PAGE, re.S))
    environment = {**os.environ, "PATH": f"{NIXDP.parent}:{os.environ['PATH']}"}
    assert {title: server.run("sh", "-ec", prelude + recipe, env=environment).stdout.strip()
            for title, recipe in recipes.items()} == EXPECTED


def test_every_map_is_named_and_explained(server, hook):
    server.attach("--mode", hook)
    names = set(map_ids(server))
    assert len(names) >= 10 and all(name.startswith("ni_") for name in names)
    assert names <= set(re.findall(r"^\| `(\S+)`", PAGE, re.M))
