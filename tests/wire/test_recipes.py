# SPDX-License-Identifier: MIT
"""Runs the manual's recipes as they are printed."""

import os
import re
from ipaddress import ip_address

from lib.frames import A, IPV4, NAME, NOOP, address_list, dns_name, ttl
from lib.host import NIXDP, ROOT
from lib.maps import map_ids

MAPS = (ROOT / "docs/maps.md").read_text()
SECURITY = (ROOT / "docs/security.md").read_text()
# Too long for the part of a reply that ni_answers holds.
LONG_NAME = "a" * 60 + ".example.com"


def first_block(language, text):
    return re.search(f"```{language}\n(.*?)```", text, re.S)[1]


def shell(host, script):
    environment = {**os.environ, "PATH": f"{NIXDP.parent}:{os.environ['PATH']}"}
    return host.run("sh", "-ec", script, env=environment).stdout


def test_the_map_recipes_show_the_host_and_what_it_was_asked(server, probe, dual_stack, hook):
    server.attach("--mode", hook, "--name", LONG_NAME, "--allow", "2001:db8::2", "--icmp4")
    for _ in range(3):
        probe.ask(probe.query(NAME))
    probe.ask(probe.query(NOOP, src="2001:db8::2"))
    addresses = "::ffff:192.0.2.1", "2001:db8::1", probe.target.link_local

    prelude, *recipes = MAPS.partition("\n## Recipes")[2].split("\n### ")
    printed = {recipe.splitlines()[0]:
               sorted(shell(server, first_block("sh", prelude) + first_block("sh", recipe)).split())
               for recipe in recipes}
    assert printed == {
        "Node Name replies sent": ["3"],
        "The interface's MAC": [probe.target.mac.replace(":", "")],
        "The host's addresses": sorted(ip_address(each).packed.hex() for each in addresses),
        "The data of the Node Name reply": [(ttl() + dns_name(LONG_NAME)).hex()],
        "How many sources have had a token bucket": ["2"],
        "Whether RFC 1788 is on": ["true"],
    }


def test_every_map_is_explained(server, hook):
    server.attach("--mode", hook)
    names = set(map_ids(server))
    assert names and names <= set(re.findall(r"^\| `(\S+)`", MAPS, re.M))


def test_the_security_recipe_restricts_sources_and_hides_interfaces(lab, server, probe, dual_stack):
    lab.spare_link(server, "docker0", "172.17.0.1/16")
    server.attach()
    every_address = probe.query(IPV4, flags=A, src="fe80::10")
    assert address_list("172.17.0.1") in probe.ask(every_address).data

    server.path("/etc/nixdp.conf").write_text(first_block("ini", SECURITY))
    shell(server, first_block("sh", SECURITY))
    assert probe.ask(every_address).data == address_list("192.0.2.1")
    assert probe.ask(probe.query(NAME, src="2001:db8:1::7")).data == ttl() + dns_name("web1")
    with server.counting({"xdp.name.denied": 2}):
        probe.send(probe.query(NAME), probe.query(NAME, src="2001:db8::2"))
