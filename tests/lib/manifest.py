# SPDX-License-Identifier: MIT
"""The Kubernetes manifest that ships."""

import yaml

from .host import ROOT

MANIFEST = ROOT / "tools/image/daemonset.yaml"


def read_manifest():
    """Its objects by kind, in their order. The caller may change them."""
    objects = list(yaml.safe_load_all(MANIFEST.read_text()))
    by_kind = {each["kind"]: each for each in objects}
    assert len(by_kind) == len(objects), f"{MANIFEST} has two objects of one kind"
    return by_kind


def pod_of(objects):
    return objects["DaemonSet"]["spec"]["template"]["spec"]


def container_of(objects):
    (container,) = pod_of(objects)["containers"]
    return container
