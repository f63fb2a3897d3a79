# SPDX-License-Identifier: MIT
"""How kernels differ. Each function takes a series, such as "6.12"."""

import subprocess

import pytest

from guest import version


def lacks_tcx(kernel):
    return version(kernel) < (6, 6)


def limits_virtio_mtu_under_xdp(kernel):
    return version(kernel) < (6, 3)


def has_xdp_on_vmxnet3(kernel):
    return version(kernel) >= (6, 6)


def shares_through_libxdp(kernel):
    """On 6.12, the dispatcher takes a program that resizes frames only from libxdp 1.5.5."""
    return version(kernel) < (6, 12) or subprocess.run(
        ["pkg-config", "--atleast-version=1.5.5", "libxdp"]).returncode == 0


def cannot_share_through_libxdp(kernel):
    return not shares_through_libxdp(kernel)


ALL = (lacks_tcx, limits_virtio_mtu_under_xdp, has_xdp_on_vmxnet3, shares_through_libxdp,
       cannot_share_through_libxdp)


def only_if(condition):
    """Marks a test as being about such kernels alone."""
    return pytest.mark.only_if.with_args(condition)
