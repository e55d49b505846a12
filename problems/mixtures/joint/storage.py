"""A prior as a file of JSON. `docs/conditions.md` describes the format, which is kept for good."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.framework.printing.files import write_whole
from npmle.problems.mixtures.joint.cells import MOST_CONDITIONS
from npmle.problems.mixtures.joint.mixture import JointComponents, JointMixture
from npmle.problems.mixtures.joint.patterns import (
    checked_correlation,
    checked_patterns,
    checked_scales,
)

FORMAT = "npmle joint prior"
VERSION = 1
_MOST_BYTES = 2**30


def write_prior(mixture: JointMixture, path: str | os.PathLike[str]) -> None:
    conditions, correlation, patterns, scales, units = mixture.components
    document = {
        "format": FORMAT,
        "version": VERSION,
        "conditions": None if conditions is None else [str(name) for name in conditions],
        "units": units.tolist(),
        "correlation": correlation.tolist(),
        "scales": scales.tolist(),
        "null": mixture.null,
        "patterns": [
            {"name": name, "matrix": matrix.tolist(), "weights": weights.tolist()}
            for (name, matrix), weights in zip(patterns.items(), mixture.weights, strict=True)
        ],
    }
    text = json.dumps(document, allow_nan=False)
    write_whole({os.fspath(path): [f"{text}\n".encode()]})


def read_prior(path: str | os.PathLike[str]) -> JointMixture:
    name = os.fspath(path)
    with Path(path).open("rb") as file:
        contents = file.read(_MOST_BYTES)
    try:
        document = json.loads(contents)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name} is damaged, or is no prior: it is not JSON ({error})") from None
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise DataError(f'{name} is no saved prior: its "format" is not "{FORMAT}"')

    version = document.get("version")
    if type(version) is not int or version < 1:
        raise DataError(f"the prior {name} is damaged: its version is {version!r}")
    if version > VERSION:
        raise DataError(
            f"the prior {name} has version {version}, and this npmle reads only up to version "
            f"{VERSION}; upgrade npmle"
        )
    try:
        return _of_version_1(document)
    except DataError as error:
        raise DataError(f"the prior {name} is damaged: {error.reason}") from None


def _of_version_1(document: Mapping[str, Any]) -> JointMixture:
    units = _numbers(document, "units", ndim=1)
    scales = _numbers(document, "scales", ndim=1)
    count = len(units)
    if not (0 < count <= MOST_CONDITIONS and len(scales) and min(*units, *scales) > 0):
        raise DataError("there must be positive scales, and a positive unit for each condition")
    checked_scales(scales)
    conditions = _entry(document, "conditions")
    if conditions is not None and not _are_names(conditions, count):
        raise DataError(f"the conditions must be {count} different names")
    correlation = checked_correlation(_numbers(document, "correlation", ndim=2), count, None)

    listed = _entry(document, "patterns")
    if not isinstance(listed, list):
        raise DataError("the patterns must be a list")
    names = [_entry(each, "name") for each in listed]
    if not _are_names(names, len(listed)):
        raise DataError("the patterns must have different names")
    matrices = {each["name"]: _numbers(each, "matrix", ndim=2) for each in listed}
    patterns = checked_patterns(matrices, count, None)
    if not all(np.allclose(patterns[name], matrices[name], 1e-9, 0) for name in names):
        raise DataError("the largest variance of each pattern must be one")

    weights = [_numbers(each, "weights", ndim=1) for each in listed]
    if any(len(each) != len(scales) for each in weights):
        raise DataError("a pattern must have one weight for each scale")
    x = np.append(_numbers(document, "null", ndim=0), weights)
    if x.min() < 0 or abs(x.sum() - 1) > 1e-8:
        raise DataError(f"the weights must be chances that add up to one, not to {x.sum():.9g}")
    return JointMixture.of(JointComponents(conditions, correlation, patterns, scales, units), x)


def _entry(part: Any, key: str) -> Any:
    if not isinstance(part, Mapping) or key not in part:
        raise DataError(f'"{key}" is absent')
    return part[key]


def _numbers(part: Any, key: str, ndim: int) -> Floats:
    entry = _entry(part, key)
    try:
        values = np.array(entry)
    except ValueError:  # the rows differ in length
        values = np.array(None)
    if values.dtype.kind not in "fi" or values.ndim != ndim or not np.isfinite(values).all():
        wanted = ("a finite number", "a list of finite numbers", "a matrix of finite numbers")[ndim]
        raise DataError(f'"{key}" must be {wanted}')
    return values.astype(float)


def _are_names(names: Any, count: int) -> bool:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return False
    return len(names) == len(set(names)) == count
