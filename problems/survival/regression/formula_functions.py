"""The functions that a formula may call: formulaic's, with some of R's added and some mended."""

from functools import cache, reduce
from typing import Any

import numpy as np


@cache
def functions() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    natural, cyclic = (stateful_transform(each) for each in (_natural_spline, _cyclic_spline))
    return TRANSFORMS | {
        "cr": natural,
        "cs": natural,
        "cc": cyclic,
        "ns": stateful_transform(_r_natural_spline),
        "exp10": lambda x: np.power(10.0, x),  # formulaic's is x ** 10
        "log": _log,
        "log1p": np.log1p,
        "sqrt": np.sqrt,
        "pmin": lambda *columns: reduce(np.minimum, columns),
        "pmax": lambda *columns: reduce(np.maximum, columns),
        "ifelse": np.where,
        "factor": TRANSFORMS["C"],
        "c": lambda *values: list(values),
        "TRUE": True,
        "FALSE": False,
    }


def _log(x: Any, base: float | None = None) -> Any:
    """numpy would take a second argument for the place to write the answer."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _natural_spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    from formulaic.transforms import natural_cubic_spline

    return _less_constant(natural_cubic_spline(x, *args, _state=_state, **options), _state)


def _cyclic_spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    from formulaic.transforms import cyclic_cubic_spline

    return _less_constant(cyclic_cubic_spline(x, *args, _state=_state, **options), _state)


def _less_constant(basis: Any, state: dict[str, Any]) -> Any:
    """Without constraints the columns add up to one. formulaic drops one if it is told so."""
    from formulaic.materializers import FactorValues

    if state["constraints"] is not None:
        return basis
    return FactorValues(basis, spans_intercept=True, drop_field=1)


def _r_natural_spline(x: Any, df: int = 1, knots: Any = None, _state: Any = None) -> Any:
    """The same curves as R's `ns` allows, with knots at quantiles, in another basis."""
    from formulaic.materializers import FactorValues
    from formulaic.transforms import natural_cubic_spline

    if knots is None and "knots" not in _state:
        knots = np.quantile(x, np.arange(1, df) / df)
    inner = np.atleast_1d(_state["knots"][1:-1] if knots is None else knots)
    if not len(inner):  # a spline without knots is a straight line
        return x
    basis = natural_cubic_spline(x, knots=inner, _state=_state)
    return FactorValues({key - 1: basis[key] for key in list(basis)[1:]}, kind="numerical")
