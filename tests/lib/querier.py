# SPDX-License-Identifier: MIT
"""Running `nixdp query` and `nixdp scan` on a test host."""

import json

from .host import NIXDP
from .wait import TIMEOUT

# Longer than the harness waits, so a command that should return at its answer fails if it doesn't.
PATIENTLY = ("--timeout", int(2 * TIMEOUT * 1000))
# For where silence is the expected result.
BRIEFLY = ("--timeout", 300)


def query(host, *arguments, **options):
    """The nodes in its JSON. A --timeout among the arguments wins."""
    return json.loads(host.nixdp("query", "--json", *PATIENTLY, *arguments, **options).stdout)


def query_one(host, *arguments, **options):
    [node] = query(host, *arguments, **options)
    return node


def scan(host, *arguments):
    return json.loads(host.nixdp("scan", "--json", "eth0", *arguments).stdout)


def addresses(node):
    return [entry["address"] for entry in node["ipv6"] + node["ipv4"]]


def with_capabilities(*changes):
    """The start of a command line that runs nixdp with no capability but those given: "+name"."""
    return ["setpriv", "--inh-caps=-all", "--bounding-set=" + ",".join(["-all", *changes]), NIXDP]
