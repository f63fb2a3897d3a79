# SPDX-License-Identifier: MIT
"""For tests in which a host serves many links."""

CONFIG = "/etc/nixdp.conf"


def add_links(host, *names):
    host.ip(*(f"link add {name} up type bridge" for name in names))


def names_of(host):
    return {name: status["names"][0] for name, status in host.served().items()}
