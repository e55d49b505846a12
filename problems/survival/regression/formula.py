"""Covariates from a formula. A formula is code, so it never comes from the text of a file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.memo import OnFirstUse
from npmle.problems import columns
from npmle.problems.survival.regression.covariates import MOST_COEFFICIENTS, Coding, split
from npmle.problems.survival.regression.formula_functions import functions
from npmle.problems.survival.regression.formula_syntax import (
    explained,
    parse,
    variables,
    warn_of_lone_powers,
)

_FACTOR_OF = re.compile(r"(?:C|factor)\(([\w.]+)(?:,.*)?\)")


class FormulaCoding(Coding):
    """New rows are transformed with the knots, centres and levels of the fitted ones."""

    def __init__(self, table: Any, reference: Mapping[str, Any] | None, formula: str) -> None:
        given, named = split(table)
        if not named and not re.search(r"\bx\d", formula):  # an array's columns are x0, x1, ...
            raise DataError(f"the formula {formula!r} needs a table with named columns")
        if not (used := variables(formula, list(given))):
            raise DataError(
                f"the formula {formula!r} names none of the covariates; they are {list(given)[:20]}"
            )
        warn_of_lone_powers(formula)
        self._absorbed: list[str] = []
        self._formula = formula
        super().__init__({name: given[name] for name in used}, reference)

    def _name_terms(self, given: dict[str, Any]) -> None:
        frame = self._frame(given)
        with explained(self._formula), np.errstate(all="ignore"):
            matrix = parse(self._formula, list(given)).get_model_matrix(
                frame, functions(), na_action="ignore", output="sparse"
            )
        self._spec = matrix.model_spec.update(output="numpy")
        self._formula_terms = [term for term in self._spec.terms if term != "1"]
        self._set_terms(self._formula_terms)
        if not 0 < len(self.names) <= MOST_COEFFICIENTS:
            raise DataError(f"the formula must give from 1 to {MOST_COEFFICIENTS:,} coefficients")

    def _set_terms(self, terms: list[Any]) -> None:
        self.names, self.terms, self._kept = [], [], list[int]()
        for term in terms:
            own = self._spec.term_indices[term]
            names = [self._as_written(self._spec.column_names[j]) for j in own]
            reference, name = self._reference(term, len(own)), self._as_written(str(term))
            if reference is not None and (plain := _FACTOR_OF.fullmatch(name)):
                name = plain[1]
            self._add_term(name, names, reference)
            self._kept += own

    def _as_written(self, name: str) -> str:
        for column in self.levels:
            if f"`{column}`" not in self._formula:
                name = name.replace(f"`{column}`", column)
        return name.replace("[T.", "[").replace(".0]", "]")

    def _reference(self, term: Any, width: int) -> Any:
        """The level of a factor that its contrasts code as all zeros, if they are indicators."""
        contrasts = self._spec.factor_contrasts.get(term.factors[0])
        if len(term.factors) > 1 or contrasts is None or len(contrasts.levels) != width + 1:
            return None
        coding = np.asarray(contrasts.get_coding_matrix())
        if np.count_nonzero(coding) != width or np.count_nonzero(coding.any(axis=1)) != width:
            return None
        level = list(contrasts.levels)[coding.any(axis=1).argmin()]
        return int(level) if isinstance(level, float) and level.is_integer() else level

    def notes(self) -> list[str]:
        absorbed = f"The strata's baselines take the place of {', '.join(self._absorbed)}."
        return super().notes() + [absorbed] * bool(self._absorbed)

    def encode_fitted(self, table: Any, strata: Indices | None) -> Floats:
        frame = self._frame(table)
        design = self._design(frame)
        if strata is not None and len(strata) == len(frame):  # the caller refuses other lengths
            design = self._less_absorbed(design, strata)
        # A term that depends on other rows shows it where it, or one of its columns, is extreme.
        # Those rows are kept for `_unrepeatable`. Two columns of a spline stand for all of them.
        lines = [design[term.columns][:2] for term in self.terms if term.reference is None]
        lines.append(frame.select_dtypes("number").to_numpy().T)
        ends = [find(each, axis=1) for each in lines for find in (np.argmin, np.argmax)]
        some = np.unique(np.concatenate([[0], *ends]))
        self._some_rows = frame.iloc[some], design[:, some]
        return design

    def _less_absorbed(self, design: Floats, strata: Indices) -> Floats:
        """`x * g` within the strata `g` asks for a slope in each. `g` itself has no coefficient."""
        firsts = np.unique(strata, return_index=True)[1][strata]
        kept, lines = [], np.ones(len(design), bool)
        for term, own in zip(self._formula_terms, self.terms, strict=True):
            crossed = any(set(term.factors) < set(other.factors) for other in self._formula_terms)
            if crossed and np.array_equal(design[own.columns], design[own.columns, firsts]):
                lines[own.columns] = False
                self._absorbed.append(own.name)
            else:
                kept.append(term)
        self._set_terms(kept)
        return design if lines.all() else design[lines]

    def encode(self, table: Any) -> Floats:
        if self._unrepeatable is not None:
            raise DataError(
                f"the term {self._unrepeatable!r} depends on the other rows in its table, so it "
                "cannot be computed for new ones. Write the number in its place, use center or "
                "scale, or make the term a column before fitting"
            )
        return self._design(self._frame(table))

    @OnFirstUse
    def _unrepeatable(self) -> str | None:
        """A term such as `x - x.mean()`, for which a fitted row on its own gets another value."""
        frame, design = self._some_rows
        allowed = 1e-9 * np.abs(design).max(axis=1)
        for row, fitted in enumerate(design.T):
            try:
                alone = self._evaluated(frame.iloc[[row]].reset_index(drop=True))[:, 0]
            except DataError:
                return self._formula
            if len(changed := np.flatnonzero(~(np.abs(alone - fitted) <= allowed))):
                return self.names[changed[0]]
        return None

    def _design(self, frame: Any) -> Floats:
        design = self._evaluated(frame)

        def check(name: str, values: Floats) -> columns.Check:
            return ~np.isfinite(values), lambda row: f"the term {name!r} has no finite value"

        columns.reject(*map(check, self.names, design))
        return design

    def _evaluated(self, frame: Any) -> Floats:
        with explained(self._formula), np.errstate(all="ignore"):
            self._check_levels(frame)
            matrix = np.asarray(self._spec.get_model_matrix(frame, functions()))
            return np.ascontiguousarray(matrix.T[self._kept], float)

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
        from formulaic.utils.stateful_transforms import stateful_eval

        scope = {**functions(), **dict(frame.items())}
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
