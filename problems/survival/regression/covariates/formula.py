"""Covariates from a formula. A formula is code, so it never comes from the text of a file.

A term is a product of expressions, as `arm:log(dose)` is. The expressions are evaluated here, with
R's meaning. formulaic, which calls them factors, then codes and multiplies their values.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.memo import OnFirstUse
from npmle.problems import columns
from npmle.problems.survival.regression.covariates.coding import (
    Coding,
    Term,
    TermCurve,
    columns_of,
    levels_of,
)
from npmle.problems.survival.regression.covariates.factors import has_levels
from npmle.problems.survival.regression.covariates.functions import is_condition
from npmle.problems.survival.regression.covariates.syntax import (
    explained,
    parse,
    variables,
    warn_of_absent_margins,
    warn_of_lone_powers,
)

_POINTS_OF_A_CURVE = 200
_FACTOR_OF = re.compile(r"(?:C|factor)\((?P<column>[\w.]+)(?:,.*)?\)")


class FormulaCoding(Coding):
    """New rows are transformed with the knots, centres and levels of the fitted ones."""

    def __init__(
        self,
        table: Any,
        reference: Mapping[str, Any] | None,
        formula: str,
        is_penalised: bool = False,
    ) -> None:
        by_name, are_named = columns_of(table)
        if not are_named and not re.search(r"\bx\d", formula):  # an array's columns are x0, x1, ...
            raise DataError(f"the formula {formula!r} needs a table with named columns")
        used = variables(formula, list(by_name))
        if not used:
            listed = list(by_name)[:20]
            raise DataError(
                f"the formula {formula!r} names none of the covariates; they are {listed}"
            )
        warn_of_lone_powers(formula)
        self._formula = formula
        self._absorbed: list[str] = []

        # A column of numbers has levels only where the formula makes a factor of it.
        self._references: dict[str, Any] = {}
        of_other_columns = {}
        for name, level in (reference or {}).items():
            if name in used and levels_of(name, by_name[name]) is None:
                self._references[name] = level
            else:
                of_other_columns[name] = level
        super().__init__({name: by_name[name] for name in used}, of_other_columns, is_penalised)

    def _name_terms(self, by_name: dict[str, Any]) -> None:
        terms, self._expressions = parse(self._formula, list(by_name))
        self._memory: dict[str, dict[int, Any]] = {
            name: defaultdict(dict) for name in self._expressions
        }
        frame = self._frame(by_name)
        values = self._expression_values(frame)
        self._check_references()

        self._conditions = {name for name, found in values.items() if is_condition(found)}
        # The frame holds a column of true and false as numbers.
        flags = [name for name in by_name if is_condition(columns.as_array(by_name[name], name))]
        self._conditions |= {
            name for name, expression in self._expressions.items() if expression.is_one_of(flags)
        }

        with explained(self._formula), np.errstate(all="ignore"):
            matrix = terms.get_model_matrix(
                frame[[]], self._coded(values), na_action="ignore", output="sparse"
            )
        self._spec = matrix.model_spec.update(output="numpy")
        self._formula_terms = [term for term in self._spec.terms if term != "1"]
        self._bases = {name for name, found in values.items() if _is_basis(found)}

        with_levels = self._conditions | {factor.expr for factor in self._spec.factor_contrasts}
        warn_of_absent_margins([_factor_names(term) for term in self._formula_terms], with_levels)
        self._set_terms(self._formula_terms)
        if not self.names:
            raise DataError("the formula gives no coefficient")

    def _check_references(self) -> None:
        states = (state for memory in self._memory.values() for state in memory.values())
        taken = {state.get("referenced") for state in states}
        for name, level in self._references.items():
            if name not in taken:
                raise DataError(
                    f"{level!r} cannot be the reference of {name!r}, which counts as a number; "
                    f"write factor({name}) in the formula"
                )

    def _set_terms(self, terms: list[Any]) -> None:
        self.names = []
        self.terms = []
        self._kept = list[int]()
        self._read_by = dict[str, set[str]]()
        """The columns that each term reads."""
        self._with_bases = set[str]()
        """The terms that hold a spline or a polynomial."""
        for term in terms:
            indices = self._spec.term_indices[term]
            names = [self._as_written(self._spec.column_names[j]) for j in indices]
            reference = self._reference(term, len(indices))
            name = self._as_written(":".join(_factor_names(term)))
            levels = [each.removeprefix(f"{name}[").removesuffix("]") for each in names]
            factor_call = _FACTOR_OF.fullmatch(name)
            if reference is not None and factor_call:
                name = factor_call["column"]
            self._add_term(name, names, reference, () if reference is None else levels)
            self._kept += indices
            factors = _factor_names(term)
            self._read_by[name] = set().union(
                *(self._expressions[each].columns for each in factors)
            )
            if self._bases.intersection(factors):
                self._with_bases.add(name)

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
        is_coded = coding.any(axis=1)
        if np.count_nonzero(coding) != width or np.count_nonzero(is_coded) != width:
            return None
        level = list(contrasts.levels)[is_coded.argmin()]
        return int(level) if isinstance(level, float) and level.is_integer() else level

    def notes(self) -> list[str]:
        notes = super().notes()
        if self._absorbed:
            notes.append(f"The strata's baselines take the place of {', '.join(self._absorbed)}.")
        return notes

    def encode_fitted(self, table: Any, strata: Indices | None) -> Floats:
        frame = self._frame(table)
        design = self._design(frame)
        if strata is not None and len(strata) == len(frame):  # the caller refuses other lengths
            design = self._less_absorbed(design, strata)
        telling = self._extreme_rows(frame, design)
        self._some_rows = frame.iloc[telling], design[:, telling]  # for `_unrepeatable`
        self._ranges = {
            column: np.quantile(frame[column], [0, 0.5, 1])
            for column in set().union(*(self._read_by[name] for name in self._with_bases))
            if self.levels[column] is None
        }
        return design

    def curves(self) -> dict[str, TermCurve | None]:
        curves: dict[str, TermCurve | None] = {}
        for term in self.terms:
            if term.name in self._with_bases:
                read = self._read_by[term.name]
                alike = [name for name, other in self._read_by.items() if other == read]
                curves |= dict.fromkeys(alike, self._curve(term) if len(alike) == 1 else None)
        return curves

    def _curve(self, term: Term) -> TermCurve | None:
        column, *others = self._read_by[term.name]
        if others or column not in self._ranges or self._unrepeatable is not None:
            return None
        least, median, greatest = self._ranges[column]
        values = np.linspace(least, greatest, _POINTS_OF_A_CURVE)

        # The other columns do not enter this term, so any fitted row can supply them.
        fitted, _ = self._some_rows
        frame = fitted.iloc[[0] * (len(values) + 1)].reset_index(drop=True)
        frame[column] = np.append(values, median)
        try:
            design = self._evaluated(frame)[term.columns]
        except DataError:  # another term makes a factor of the same column
            return None
        together = set().union(*(read for read in self._read_by.values() if column in read))
        partners = sorted(together - {column})
        return TermCurve(column, values, median, design[:, :-1] - design[:, -1:], partners)

    def _extreme_rows(self, frame: Any, design: Floats) -> Indices:
        """A term that depends on other rows shows it where it, or a column of it, is extreme."""
        # Two columns of a spline stand for all of them.
        blocks = [design[term.columns][:2] for term in self.terms if term.reference is None]
        blocks.append(frame.select_dtypes("number").to_numpy().T)
        rows = [np.array([0])]
        for block in blocks:
            rows += [block.argmin(axis=1), block.argmax(axis=1)]
        return np.unique(np.concatenate(rows))

    def _less_absorbed(self, design: Floats, strata: Indices) -> Floats:
        """`x * g` within the strata `g` asks for a slope in each. `g` itself has no coefficient."""
        _, first_rows = np.unique(strata, return_index=True)
        firsts = first_rows[strata]  # for each row, the first of its stratum
        kept_terms = []
        is_kept = np.ones(len(design), bool)
        for parsed, term in zip(self._formula_terms, self.terms, strict=True):
            is_crossed = any(
                set(parsed.factors) < set(each.factors) for each in self._formula_terms
            )
            if is_crossed and np.array_equal(design[term.columns], design[term.columns, firsts]):
                is_kept[term.columns] = False
                self._absorbed.append(term.name)
            else:
                kept_terms.append(parsed)
        self._set_terms(kept_terms)
        return design if is_kept.all() else design[is_kept]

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
                (alone,) = self._evaluated(frame.iloc[[row]].reset_index(drop=True)).T
            except DataError:
                return self._formula
            is_same = np.abs(alone - fitted) <= allowed
            if not is_same.all():
                return self.names[is_same.argmin()]
        return None

    def _design(self, frame: Any) -> Floats:
        design = self._evaluated(frame)

        def check(name: str, values: Floats) -> columns.Check:
            return ~np.isfinite(values), lambda row: f"the term {name!r} has no finite value"

        columns.reject(*map(check, self.names, design))
        return design

    def _evaluated(self, frame: Any) -> Floats:
        values = self._expression_values(frame)
        self._check_levels(values)
        with explained(self._formula), np.errstate(all="ignore"):
            matrix = np.asarray(self._spec.get_model_matrix(frame[[]], self._coded(values)))
            return np.ascontiguousarray(matrix.T[self._kept], float)

    def _expression_values(self, frame: Any) -> dict[str, Any]:
        """The values of each expression that a term multiplies."""
        values = {}
        for name, expression in self._expressions.items():
            with explained(self._formula, name), np.errstate(all="ignore"):
                found = expression.evaluate(frame, self._memory[name], self._references)
                if not isinstance(found, Mapping) and np.shape(found)[:1] != (len(frame),):
                    raise ValueError("there must be a value for each row")
            values[name] = found
        return values

    def _coded(self, values: dict[str, Any]) -> dict[str, Any]:
        """As in R, text is a factor, and so is a condition."""
        import pandas
        from formulaic.materializers import FactorValues

        coded = dict(values)
        for name, found in values.items():
            if isinstance(found, FactorValues):
                continue
            if name in self._conditions:
                holds = np.asarray(found, float)
                coded[name] = FactorValues(
                    {"False": 1 - holds, "True": holds},
                    kind="numerical",
                    spans_intercept=True,
                    drop_field="False",
                    format_reduced="{name}",
                )
            elif has_levels(found):
                category = pandas.Series(found).astype("category")
                coded[name] = category.cat.remove_unused_categories()
        return coded

    def _frame(self, table: Any) -> Any:
        """The columns that the formula reads, checked, as numbers and categories of pandas."""
        import pandas

        by_name, _ = self._columns(table)
        read = {name: self._values(name, by_name[name]) for name in self.levels}
        columns.reject(*(check for _, check in read.values()))

        found = {}
        for name, (values, _) in read.items():
            levels = self.levels[name]
            found[name] = (
                values if levels is None else pandas.Categorical.from_codes(values, levels)
            )
        return pandas.DataFrame(found)

    def _check_levels(self, values: dict[str, Any]) -> None:
        """formulaic would code a level that it has not seen, as of `C(dose)`, as the reference."""
        for name, (_, state) in self._spec.encoder_state.items():
            if "categories" not in state:
                continue
            column = getattr(values[name], "__wrapped__", values[name])  # within FactorValues
            found = np.asarray(column).tolist()
            known = list(state["categories"])
            if unseen := set(found).difference(known):
                row = next(row for row, value in enumerate(found) if value in unseen)
                raise DataError(
                    f"{name} is {found[row]!r}, which is none of its levels {known[:20]}", row
                )


def _is_basis(values: Any) -> bool:
    """Whether an expression gives several columns of numbers."""
    inner = getattr(values, "__wrapped__", values)  # within FactorValues
    if isinstance(inner, Mapping):
        return len(inner) > 1
    return np.ndim(inner) == 2 and np.shape(inner)[1] > 1


def _factor_names(term: Any) -> list[str]:
    return [factor.expr for factor in term.factors]
