# SPDX-License-Identifier: MIT
"""Frames that lie in more than one buffer."""

import mmap
import socket
import struct

from .hooks import compile_program

SOL_PACKET, PACKET_TX_RING = 263, 13
TP_STATUS_SEND_REQUEST = 1
RING_DATA_OFFSET = 32
# Enough that XDP gets a frame in two buffers.
LONG_FRAME = 6000

SPLITTER_MAP = """
    struct {
        __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
        __uint(max_entries, 1);
        __type(key, __u32);
        __type(value, __u32);
    } next SEC(".maps");"""
SPLITTER = """
    int first = context->data_end - context->data;
    int whole = bpf_xdp_get_buff_len(context);
    __u8 start[{size}];

    if (whole > first && (bpf_xdp_load_bytes(context, 0, start, sizeof(start)) ||
                          bpf_xdp_adjust_head(context, first - {kept}) ||
                          bpf_xdp_store_bytes(context, 0, start, sizeof(start)) ||
                          bpf_xdp_adjust_tail(context, {size} - {kept} - (whole - first))))
        return XDP_DROP;
    bpf_tail_call(context, &next, 0);
    return XDP_DROP;"""


def send_in_pieces(port, frame):
    """From a transmit ring, the kernel copies only the Ethernet header into the first buffer."""
    sender = port.host.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sender.setsockopt(SOL_PACKET, PACKET_TX_RING,
                      struct.pack("4I", mmap.PAGESIZE, 1, mmap.PAGESIZE, 1))
    sender.bind((port.name, 0))
    frame = bytes(frame)
    with mmap.mmap(sender.fileno(), mmap.PAGESIZE) as ring:
        ring[RING_DATA_OFFSET:RING_DATA_OFFSET + len(frame)] = frame
        struct.pack_into("LI", ring, 0, TP_STATUS_SEND_REQUEST, len(frame))
        assert sender.send(b"") == len(frame)


def compile_splitter(directory, size, kept):
    """An XDP program that plays a driver which splits headers, and then runs the one in `next`.

    It cuts a frame of two buffers to its first `size` bytes, of which `kept` are in the first.
    """
    return compile_program(directory, "xdp.frags", SPLITTER.format(size=size, kept=kept),
                           "splitter", SPLITTER_MAP)


def load_splitter(path, program):
    """The commands that pin it as /run/split/splitter, ahead of the program with that id."""
    return ["mkdir -p /run/split", "mount -t bpf bpf /run/split",
            f"bpftool prog load {path} /run/split/splitter pinmaps /run/split",
            f"bpftool prog pin id {program} /run/split/nixdp",
            f"bpftool map update pinned /run/split/next key 0 0 0 0 value id {program}"]
