"""The archives in `stored/`, which `make_stored.py` wrote."""

import json
import pickle
import tarfile
from importlib.metadata import version
from pathlib import Path

import pytest


def release_of(text):
    return [int(part) for part in text.split(".")[:2]]


class Archive:
    def __init__(self, path):
        self.name = path.name.removesuffix(".tar.xz")
        with tarfile.open(path) as tar:
            self.files = {member.name: tar.extractfile(member).read() for member in tar}
        self.version = 2 if b"pyomo_diseconomy.storage" in self.files["report.pickle"] else 1
        self.facts = self._note("facts")
        self.interface = self._note("interface")
        self.docs = self._note("docs")

    def _note(self, name):
        return json.loads(self.files[f"{name}.json"])

    def data(self, name):
        data = self.files[f"{name}.pickle"]
        for library, writer in self._note("libraries").items():
            # Pyomo and pandas change their own pickles, and do not read those of their later releases.
            older = library in ("pyomo", "pandas") and release_of(version(library)) < release_of(writer)
            if older and f"{library}.core".encode() in data:
                pytest.skip(f"written with {library} {writer}")
        return data

    def load(self, name):
        return pickle.loads(self.data(name))


ARCHIVES = [Archive(path) for path in sorted((Path(__file__).parent / "stored").glob("*.tar.xz"))]
every_archive = pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
