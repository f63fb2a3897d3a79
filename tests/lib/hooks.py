# SPDX-License-Identifier: MIT
"""A link's tc ingress hook, and other people's programs for either hook.

Debian 12's tools don't know tcx, so this calls the kernel itself.
"""

import ctypes
import errno
import json
import os
import socket
import subprocess

from .wait import TIMEOUT

TCX_INGRESS, TCX_PROGRAMS_MAX = 46, 64
TCX_NEXT, TCX_PASS, TCX_DROP = -1, 0, 2
PROG_TYPE_SCHED_CLS = 3
RETURN_FROM_R0, MOVE_TO_R0 = 0x95, 0xb7

_libbpf = ctypes.CDLL("libbpf.so.1")


class _Instruction(ctypes.Structure):
    _fields_ = [("code", ctypes.c_uint8), ("registers", ctypes.c_uint8),
                ("offset", ctypes.c_int16), ("value", ctypes.c_int32)]


def _succeed(result):
    if result < 0:
        raise OSError(-result, os.strerror(-result))
    return result


def tcx_programs(host, interface="eth0"):
    """Their ids, in the order in which they run. None on a kernel without tcx."""
    ids, count = (ctypes.c_uint32 * TCX_PROGRAMS_MAX)(), ctypes.c_uint32(TCX_PROGRAMS_MAX)
    with host.network():
        result = _libbpf.bpf_prog_query(socket.if_nametoindex(interface), TCX_INGRESS, 0, None,
                                        ids, ctypes.byref(count))
    if result == -errno.EINVAL:
        return None
    _succeed(result)
    return ids[:count.value]


def filters(host, interface="eth0", direction="ingress"):
    """What `tc filter show` lists, without the lines that only head a priority."""
    listing = host.run("tc", "-json", "filter", "show", "dev", interface, direction).stdout
    return [each for each in json.loads(listing) if "options" in each]


def tc_programs(host, interface="eth0"):
    """The ids of all BPF programs at ingress, in the order in which they run."""
    return (tcx_programs(host, interface) or []) + [
        each["options"]["prog"]["id"] for each in filters(host, interface)
        if "prog" in each["options"]]


def qdiscs(host, interface="eth0"):
    listing = host.run("tc", "-json", "qdisc", "show", "dev", interface).stdout
    return [each["kind"] for each in json.loads(listing)]


def add_tc_program(host, verdict, directory, interface="eth0"):
    """Adds one that only returns `verdict`, as other tools would: last, and by tcx if there is."""
    if tcx_programs(host, interface) is None:
        path = compile_program(directory, "tc", f"return {verdict};")
        host.run("tc", "qdisc", "replace", "dev", interface, "clsact")
        host.run("tc", "filter", "add", "dev", interface, "ingress", "bpf", "direct-action",
                 "object", path, "section", "tc")
        return
    code = (_Instruction * 2)((MOVE_TO_R0, 0, 0, verdict), (RETURN_FROM_R0, 0, 0, 0))
    fd = _succeed(_libbpf.bpf_prog_load(PROG_TYPE_SCHED_CLS, b"other", b"GPL", code,
                                        ctypes.c_size_t(len(code)), None))
    with host.network(), open(fd):
        _succeed(_libbpf.bpf_prog_attach(fd, socket.if_nametoindex(interface), TCX_INGRESS, 0))


def remove_tc_program(host, program, interface="eth0"):
    if program not in (tcx_programs(host, interface) or []):
        (found,) = [each for each in filters(host, interface)
                    if each["options"].get("prog", {}).get("id") == program]
        host.run("tc", "filter", "delete", "dev", interface, "ingress", "pref", found["pref"])
        return
    fd = _succeed(_libbpf.bpf_prog_get_fd_by_id(program))
    with host.network(), open(fd):
        _succeed(_libbpf.bpf_prog_detach2(fd, socket.if_nametoindex(interface), TCX_INGRESS))


def compile_program(directory, section, body, name="other", preamble=""):
    """An object file with one program, whose argument is `context`."""
    path = directory / f"{name}.o"
    source = f"""
        #include <linux/bpf.h>
        #include <bpf/bpf_helpers.h>
        {preamble}
        SEC("{section}") int {name}(struct {"__sk_buff" if section == "tc" else "xdp_md"} *context)
        {{ {body} }}
        char terms[] SEC("license") = "GPL";"""
    multiarch = subprocess.check_output(["gcc", "-print-multiarch"], text=True).strip()
    subprocess.run(["clang", "-target", "bpf", "-O2", "-g", f"-idirafter/usr/include/{multiarch}",
                    "-c", "-xc", "-", "-o", path], input=source, text=True, check=True,
                   timeout=TIMEOUT)
    return path


def compile_future_dispatcher(directory):
    """What libxdp takes for its dispatcher, in a version that no release has."""
    return compile_program(directory, "xdp", "return config[0];", "xdp_dispatcher", """
        static volatile const int config[64] = {XDP_PASS};
        __uint(dispatcher_version, 99) SEC("xdp_metadata");""")
