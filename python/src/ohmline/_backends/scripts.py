"""Python code with ``run(om, *args, **kwargs)``."""

from __future__ import annotations

import importlib
import importlib.metadata
import linecache
import os
import site
import sys
import types
from collections.abc import Mapping
from typing import IO, Any

from .._runtime.local import run_command
from ..errors import PreconditionError
from .calls import call_script
from .packaged import PackagedBackend


class ScriptBackend(PackagedBackend):
    """A Python file with ``run(om, *args, **kwargs)``. Run it with ``om.runtime.script(name)``."""

    KIND = "python.script"

    def get(self, name: str, **kwargs: Any) -> types.ModuleType:
        """Imports it."""
        source, path = super().get(name), os.path.join("scripts", self._metadata_of(name).name)
        # Tracebacks then show its lines, though no file has them.
        linecache.cache[path] = (len(source), None, source.decode(errors="replace").splitlines(True), path)
        module = sys.modules["ohmline_script"] = types.ModuleType("ohmline_script")
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        return module

    def _extract_model(self, infile: IO[bytes], key: str, tmpfn: str, **kwargs: Any) -> bytes:
        return infile.read()

    def run(self, name: str, args: list[Any], kwargs: Mapping[str, Any], offered: Mapping[str, Any]) -> Any:
        run = getattr(self.get(name), "run", None)
        if not callable(run):
            raise PreconditionError(f"scripts/{name} has no run(om, *args, **kwargs). Add one.")
        return call_script(run, self.model_store._omega, args, kwargs, offered)


class PackageBackend(ScriptBackend):
    """A pip package with ``run(om, *args, **kwargs)``. Run it with ``om.runtime.script(name)``."""

    KIND = "python.package"
    PROMOTE = "export"

    distribution: str | None = None
    """Known where a worker has installed the package for this interpreter."""

    def get(self, name: str, **kwargs: Any) -> Any:
        """Installs and imports it. Of an npm package, this gives the path of the main module."""
        if self.distribution is not None:
            return _import_distribution(self.distribution)
        installed = run_command(
            self.model_store._connection.endpoint, ["--json", "scripts", "get", "--", name]
        )
        if installed["runner"]["language"] != "python":
            return installed["entry"]
        if installed["packages"] not in sys.path:
            sys.path.insert(0, installed["packages"])
            site.addsitedir(installed["packages"])
        return _import_distribution(installed["entry"])


class PackageSourceBackend(PackageBackend):
    """A package in a registry or a git repository. Run it with ``om.runtime.script(name)``."""

    KIND = "package.source"


def _import_distribution(name: str) -> types.ModuleType | None:
    """Its module that has ``run``, or else the one that is named like it, or else its first."""
    files = importlib.metadata.files(name) or []
    tops = {file.parts[0].removesuffix(".py") for file in files if file.suffix == ".py"}
    likely = name.lower().replace("-", "_").replace(".", "_")
    names = sorted(filter(str.isidentifier, tops), key=lambda top: (top.lower() != likely, top))
    runnable = (module for module in map(importlib.import_module, names) if hasattr(module, "run"))
    return next(runnable, None) or (sys.modules[names[0]] if names else None)
