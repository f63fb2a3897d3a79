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
