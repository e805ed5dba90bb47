"""``om.logger``. It writes to standard error, which inside a task is its log."""

import logging

logger = logging.getLogger("ohmline.user")
_handler = logging.StreamHandler()
_handler.setFormatter(logging.Formatter("%(levelname)s %(message)s"))
logger.addHandler(_handler)
logger.setLevel(logging.INFO)
logger.propagate = False
