"""The store of scripts."""

from __future__ import annotations

import os
import re
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from .._connection import Json
from .._jobs.scheduled_store import ScheduledStore
from ..errors import InvalidArgumentError

_PIP, _NPM = "python.package", "npm.package"
_MANIFESTS = {"pyproject.toml": _PIP, "setup.py": _PIP, "package.json": _NPM}
_KINDS = {
    **dict.fromkeys((".js", ".mjs"), "javascript.script"),
    **dict.fromkeys((".ts", ".mts"), "typescript.script"),
    **dict.fromkeys((".whl", ".gz"), _PIP),
    ".tgz": _NPM,
    ".py": "python.script",
    ".r": "script.r",
}
# Hidden files hold secrets and history, and the rest is made again by an install.
_LEFT_OUT = re.compile(r"\..+|node_modules|__pycache__|.*\.egg-info")


class Scripts(ScheduledStore):
    """Takes a function, the path of a file or of a package's folder, or a spec such as ``six==1.17``.

    ``get`` of Python code imports it.
    """

    def _pack(self, obj: Any, kind: str | None, kwargs: dict[str, Any]) -> Json:
        if not isinstance(obj, str | os.PathLike) or kwargs:
            return super()._pack(obj, kind, kwargs)
        text = str(obj).removeprefix("pkg://")
        if not os.path.exists(text):
            return {"uri": text, "kind": "package.source"}
        path = Path(text)
        if path.name in _MANIFESTS:
            return {"file": self._upload_folder(path.parent), "kind": _MANIFESTS[path.name]}
        if path.is_dir():
            found = next((each for name, each in _MANIFESTS.items() if (path / name).exists()), None)
            if found is None:
                raise InvalidArgumentError(
                    f"{path} is no package. Add a pyproject.toml, a setup.py or a package.json."
                )
            return {"file": self._upload_folder(path), "kind": found}
        kind_meta = {"wheel": path.name} if path.suffix == ".whl" else {}
        return {
            "kind": _KINDS.get(path.suffix.lower()),
            "kindMeta": kind_meta,
            **super()._pack(path, kind, kwargs),
        }

    def _upload_folder(self, folder: Path) -> str:
        """Equal folders give equal bytes, so a worker installs them once."""

        def portable(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
            inner = Path(entry.name).relative_to("package")
            if inner.name and (_LEFT_OUT.fullmatch(inner.name) or (folder / inner / "pyvenv.cfg").exists()):
                return None
            entry.mtime = entry.uid = entry.gid = 0
            entry.uname = entry.gname = ""
            return entry

        with tempfile.TemporaryFile() as file:
            with tarfile.open(fileobj=file, mode="w", dereference=True) as archive:
                archive.add(folder, "package", filter=portable)
            file.seek(0)
            return self._connection.upload(file)
