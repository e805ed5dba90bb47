"""From what the store gives to what frameworks take."""

from __future__ import annotations

from typing import Any

from ..._store.converters import is_instance
from ...errors import InvalidArgumentError


def as_labels(y: Any) -> Any:
    """One value for each row, unless Y has several columns."""
    if is_instance(y, "pandas", "DataFrame") and y.shape[1] == 1:
        return y.iloc[:, 0]
    # A list that was put as a dataset comes back as one document; a column of them as lists of one.
    is_nested = isinstance(y, list) and y and all(isinstance(value, list) for value in y)
    if is_nested and (len(y) == 1 or all(len(value) == 1 for value in y)):
        return [item for value in y for item in value]
    return y


def as_array(data: Any, dtype: Any = None) -> Any:
    import numpy

    try:
        return numpy.asarray(data.to_numpy(dtype) if hasattr(data, "to_numpy") else data, dtype)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"The model takes numbers in rows of equal length ({error}). Select or encode the columns."
        ) from None
