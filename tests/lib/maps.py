# SPDX-License-Identifier: MIT
"""One instance's BPF maps, through bpftool. Their names are not unique on the machine."""

import json


def _bpftool(host, *arguments):
    return json.loads(host.run("bpftool", *arguments).stdout)


def map_ids(host, interface="eth0"):
    program = _bpftool(host, "-j", "prog", "show", "id", host.status(interface)["program_id"])
    return {_bpftool(host, "-j", "map", "show", "id", each)["name"]: each
            for each in program["map_ids"]}


def dump_map(host, name, interface="eth0"):
    return _bpftool(host, "map", "dump", "id", map_ids(host, interface)[name])


def views(host, interface="eth0"):
    """By link name, those of all links that share this one's program."""
    return {each["value"]["link"]: each["value"] for each in dump_map(host, "ni_view", interface)}


def link_state(host, interface="eth0"):
    """Its struct ni_link, at either hook."""
    if "ni_xdp.bss" in map_ids(host, interface):
        return dump_map(host, "ni_xdp.bss", interface)[0]["value"][".bss"][0]["state"]
    index = host.link(interface)["ifindex"]
    (state,) = [each["value"] for each in dump_map(host, "ni_links", interface)
                if each["value"]["ifindex"] == index]
    return state
