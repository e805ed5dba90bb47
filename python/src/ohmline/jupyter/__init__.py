"""Keeps Jupyter's files in ``om.jobs``:

jupyter lab --ServerApp.contents_manager_class=ohmline.jupyter.OhmlineContentsManager
"""

from .contents import OhmlineContentsManager

__all__ = ["OhmlineContentsManager"]
