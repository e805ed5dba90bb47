"""Pickles that a worker can load, though it has none of the user's files."""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle

from .._connection import Connection
from .._omega import Omega
from .._store.requirements import current_requirements
from ..errors import OhmlineError, UnsupportedObjectError
from . import libraries, registry

_INSTALLED = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep


@contextlib.contextmanager
def pickling(releases: dict[str, str]) -> Iterator[type[pickle.Pickler]]:
    """Gives a pickler's class, and fills ``releases`` with those of the libraries that its pickles name."""
    named: set[str] = set()
    requirements = current_requirements()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, obj: Any) -> Any:
            # A client holds a key. On a worker, the module stands for the task's own client.
            if isinstance(obj, Omega):
                return importlib.import_module, ("ohmline",)
            if isinstance(obj, Connection):
                raise UnsupportedObjectError(
                    "The object holds a store, a task or Metadata, and with that an API key. "
                    "Refer to om instead, and look these up when it is called."
                )
            reduced = super().reducer_override(obj)
            if isinstance(obj, types.ModuleType):
                named.add(obj.__name__)
            elif isinstance(obj, type | types.FunctionType) and reduced is NotImplemented:
                named.add(obj.__module__ or "")
            elif isinstance(obj, types.FunctionType):
                releases.update(libraries.PYTHON)
                requirements.note_code(obj.__code__)
            return reduced

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and _is_own(name, module) and not requirements.provides(module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield Pickler
    except (pickle.PicklingError, TypeError) as error:
        if isinstance(error, OhmlineError):
            raise
        raise UnsupportedObjectError(
            f"Cannot store the object: {error}. Open files, locks and connections when it is called."
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    packages = {name.partition(".")[0] for name in named} - {
        "cloudpickle",
        "ohmline",
        *sys.stdlib_module_names,
    }
    requirements.modules.update(packages)
    releases.update(libraries.releases_of(packages - {module.__name__ for module in own}))


def _is_own(name: str, module: Any) -> bool:
    """Neither installed, nor a part of Python, of the SDK or of a plug-in."""
    fields = vars(module) if type(module) is types.ModuleType else {}
    path = fields.get("__file__")
    return (
        isinstance(path, str)
        and path.endswith(".py")
        and fields.get("__name__") == name
        and not any(folder in path for folder in _INSTALLED)
        and not path.startswith(_STANDARD_LIBRARY)
        and name.partition(".")[0] not in {"ohmline", *registry.plugin_packages()}
    )
