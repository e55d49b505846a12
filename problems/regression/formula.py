"""Covariates from a formula. A formula is code, so it never comes from the text of a file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.regression.covariates import MOST_COEFFICIENTS, Coding, split

_CONTRAST = re.compile(r"\[T\.")


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the formula's own code can raise anything
        cause = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()[0]
        special = re.search(r"\b(strata|cluster)\(", formula)
        hint = f"; {special[1]} is an option of its own" if special else ""
        raise DataError(f"the formula {formula!r} cannot be used: {cause}{hint}") from None


def _parsed(formula: str) -> Any:
    import formulaic

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, not {type(formula).__name__}")
    with _explained(formula):
        # The baseline plays the intercept, so levels are always coded against a reference.
        parsed = formulaic.Formula(f"{formula} + 1")
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise DataError(f"write only the covariates in the formula, not the response: {formula!r}")
    return parsed


def variables(formula: str, available: list[str]) -> list[str]:
    """Those of the available columns that the formula names."""
    used = set()
    for factor in (factor for term in _parsed(formula) for factor in term.factors):
        quoted, words = (
            re.findall(r"[`'\"]([^`'\"]+)[`'\"]", factor.expr),
            re.findall(r"\w+", factor.expr),
        )
        used |= {factor.expr} if factor.eval_method.value == "lookup" else {*quoted, *words}
    return [name for name in available if name in used]


class FormulaCoding(Coding):
    """New rows are transformed with the knots, centres and levels of the fitted ones."""

    def __init__(self, table: Any, reference: Mapping[str, Any] | None, formula: str) -> None:
        given, named = split(table)
        if not (used := variables(formula, list(given))):
            have = f"they are {list(given)[:20]}" if named else "give a table with named columns"
            raise DataError(f"the formula {formula!r} names none of the covariates; {have}")
        self._formula = formula
        super().__init__({name: given[name] for name in used}, reference)

    def _name_terms(self, given: dict[str, Any]) -> None:
        frame = self._frame(given)
        with _explained(self._formula), np.errstate(all="ignore"):
            matrix = _parsed(self._formula).get_model_matrix(
                frame, na_action="ignore", output="sparse"
            )
        self._spec = matrix.model_spec.update(output="numpy")
        self.names = [
            re.sub(r"\.0\]", "]", _CONTRAST.sub("[", name)) for name in self._spec.column_names[1:]
        ]
        if not 0 < len(self.names) <= MOST_COEFFICIENTS:
            raise DataError(f"the formula must give from 1 to {MOST_COEFFICIENTS:,} coefficients")

    def encode(self, table: Any) -> Floats:
        frame = self._frame(table)
        with _explained(self._formula), np.errstate(all="ignore"):
            self._check_levels(frame)
            design = np.array(
                np.asarray(self._spec.get_model_matrix(frame))[:, 1:].T, float, order="C"
            )
        terms = zip(self.names, design, strict=True)
        columns.reject(
            *(columns.finite_check(values, f"the term {name!r}") for name, values in terms)
        )
        return design

    def _frame(self, table: Any) -> Any:
        import pandas

        given, found = self._columns(table)[0], {}
        read = {name: self._values(name, given[name]) for name in self.levels}
        columns.reject(*(check for _, check in read.values()))
        for name, (values, _) in read.items():
            if (levels := self.levels[name]) is not None:
                values = pandas.Categorical.from_codes(values, levels)
            found[name] = values
        return pandas.DataFrame(found)

    def _check_levels(self, frame: Any) -> None:
        """formulaic would code a level that it has not seen, as of `C(dose)`, as the reference."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        scope = {**TRANSFORMS, **dict(frame.items())}
        for expression, (_, state) in self._spec.encoder_state.items():
            if "categories" in state and expression not in frame:
                found = stateful_eval(
                    expression, scope, None, self._spec.transform_state, self._spec
                )
                values, known = (
                    np.asarray(getattr(found, "__wrapped__", found)).tolist(),
                    set(state["categories"]),
                )
                if unseen := [row for row, value in enumerate(values) if value not in known]:
                    raise DataError(
                        f"{expression} is {values[unseen[0]]!r}, which is none of its levels "
                        f"{list(state['categories'])[:20]}",
                        unseen[0],
                    )
