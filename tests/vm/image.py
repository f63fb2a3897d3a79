# SPDX-License-Identifier: MIT
"""Reads the OCI archive that `make image` builds."""

import json
import stat
import tarfile
from dataclasses import dataclass

from guest import BUILD

IMAGE = BUILD / "nixdp-image.tar"


@dataclass(frozen=True)
class Image:
    name: str
    digest: str
    architecture: str
    config: dict
    files: dict  # all but directories: the mode and the contents, by path


def read_image(path=IMAGE):
    with tarfile.open(path) as archive:
        def blob(descriptor):
            return archive.extractfile("blobs/" + descriptor["digest"].replace(":", "/"))

        (entry,) = json.load(archive.extractfile("index.json"))["manifests"]
        manifest = json.load(blob(entry))
        config = json.load(blob(manifest["config"]))
        files = {}
        for descriptor in manifest["layers"]:
            with tarfile.open(fileobj=blob(descriptor)) as layer:
                files |= {each.name: (stat.S_IMODE(each.mode), layer.extractfile(each).read())
                          for each in layer if not each.isdir()}
    return Image(entry["annotations"]["org.opencontainers.image.ref.name"], entry["digest"],
                 config["architecture"], config["config"], files)
