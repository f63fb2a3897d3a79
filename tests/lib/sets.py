# SPDX-License-Identifier: MIT
"""For tests in which a host serves many links."""

import re

CONFIG = "/etc/nixdp.conf"
NO_FAST_PATH = "in none mode, from the control plane\n  reason: "


def add_links(host, *names):
    host.ip(*(f"link add {name} up type bridge" for name in names))


def names_of(host):
    return {name: status["names"][0] for name, status in host.served().items()}


def paragraphs(output):
    """What `attach` prints for each link: the rest of its first line, and the indented ones."""
    found = re.findall(r"^(\S.*?): (.*\n(?:  .*\n)*)", output, re.M)
    return {link: text for links, text in found for link in links.split(", ")}


def modes_with_reasons(output):
    """Joins them as `tc mode (REASON)`, so that one search checks both."""
    return re.sub(r" mode.*\n  reason: (.*)", r" mode (\1)", output)


def without_guest_note(errors):
    """A test's links are veths, so a pattern that takes one draws this."""
    return re.sub(r"nixdp: note: guests and containers .*\n", "", errors)


def metrics(host, *arguments):
    lines = host.nixdp("stats", "--prometheus", *arguments).stdout.splitlines()
    return {series: int(value) for series, value in (line.split() for line in lines
                                                     if line[0] != "#")}
