"""Reading a formula as its writer means it, who may well be used to R."""

import ast
import builtins
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from npmle.framework.errors import DataError
from npmle.problems.survival.regression.formula_functions import functions

_QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
_DOTTED = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.\w*)+")
_POWER = re.compile(r"\^(?=\s*\(?\s*-?\.?\d)|(?<=\d)\s*\^")
_LONE_POWER = re.compile(r"(?<![\w.)])([\w.]+(?:\([^()]*\))?|`[^`]*`)\s*(?:\^|\*\*)\s*(\d+)")
_SPLINE = "write ns(x, df=3) or bs(x, df=4) for a spline"
_HINTS = {
    "strata": "strata is an option of its own",
    "cluster": "cluster is an option of its own",
    "frailty": "there are no random effects; the option cluster allows for dependence",
    "offset": "no term can have a fixed coefficient; put it in as an ordinary term",
    "tt": "for an effect that changes with time, cut the rows into periods with an entry each",
    "relevel": "the option reference sets the reference of a column of text; for numbers, write "
    "factor(x, levels=c(2, 1, 3)) with the reference first",
    "cut": "write C(np.digitize(x, [40, 60])) for bands of a number",
    "mean": "center(x) subtracts the mean",
    "sd": "scale(x) standardises a column",
    "interaction": "write a * b for an interaction",
    "Surv": "write only the covariates, and not the response",
    **dict.fromkeys(("pspline", "rcs", "s"), _SPLINE),
}
_HABITS = {
    "%in%": "write I(x.isin([1, 2])) for R's %in%",
    r"[<>=][^()]*[&|]": "put each condition in parentheses, as in (x > 3) & (z == 1)",
    r"!(?!=)": "write I(x == 0) for R's !x",
    r"Boundary\.knots": "ns takes df or knots, and its boundary knots are the extremes of the data",
}


@contextmanager
def explained(formula: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the formula's own code can raise anything
        cause = re.sub(r"\x1b\[[0-9;]*m", "", str(error) or repr(error)).splitlines()[0]
        hints = (hint for sign, hint in _HABITS.items() if re.search(sign, formula))
        raise _unusable(formula, "; ".join([cause, *hints])) from None


def _unusable(formula: str, cause: str) -> DataError:
    return DataError(f"the formula {formula!r} cannot be used: {cause}")


def parse(formula: str, columns: Collection[str]) -> Any:
    import formulaic

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, not {type(formula).__name__}")
    if "~" in _QUOTED.sub("", formula).strip()[1:] and not re.search(r"[(&|]\s*~", formula):
        raise DataError(f"write only the covariates in the formula, not the response: {formula!r}")
    if re.search(r"(^|[~+])\s*\.\s*($|[-+*:])", formula):
        raise _unusable(formula, "name the terms in place of '.'; no formula means every column")
    with explained(formula):
        # The baseline plays the intercept, so levels are always coded against a reference.
        parsed = formulaic.Formula(f"{_as_python(formula, columns)} + 1")
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise DataError(f"write only the covariates in the formula, not the response: {formula!r}")
    return parsed


def _as_python(formula: str, columns: Collection[str]) -> str:
    """Quote the names with dots, and turn R's `^` with a number into a power."""

    def name(match: re.Match[str]) -> str:
        if match[0] in columns:
            return f"`{match[0]}`"
        column, _, method = match[0].rpartition(".")
        if "." in column and column in columns:
            return f"`{column}`.{method}"
        return {"as.factor": "factor", "as.numeric": "np.float64"}.get(match[0], match[0])

    parts = _QUOTED.split(formula)
    parts[::2] = [_POWER.sub("**", _DOTTED.sub(name, part)) for part in parts[::2]]
    return "".join(parts)


def warn_of_lone_powers(formula: str) -> None:
    """Outside a function, a power crosses terms with each other, and one term with itself."""
    for match in _LONE_POWER.finditer(formula):
        opened: list[str] = []
        for bracket in re.finditer(r"\w?\(|[){}]", _QUOTED.sub("", formula[: match.start()])):
            opened = opened[:-1] if bracket[0] in ")}" else [*opened, bracket[0]]
        if set(opened) <= {"("}:
            warnings.warn(
                f"in a formula, {match[0]} is the same as {match[1]}; write "
                f"I({match[1]}**{match[2]}) for the power",
                stacklevel=5,
            )


def variables(formula: str, available: list[str]) -> list[str]:
    """Those of the available columns that the formula reads. Any other name is an error."""
    used = set()
    for term in parse(formula, available):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                used |= _checked(formula, {factor.expr}, set(), available, set())
            elif factor.eval_method.value == "python":
                with explained(formula):
                    values, calls, own = _names(factor.expr)
                known = {*functions(), *dir(builtins), *own}
                used |= _checked(formula, values, calls, available, known)
    return [name for name in available if name in used]


def _checked(
    formula: str, values: set[str], calls: set[str], available: list[str], known: set[str]
) -> set[str]:
    for name in sorted(calls - known):
        listed = ", ".join(sorted(key for key, each in functions().items() if callable(each)))
        other = f"there is no function {name!r}; there are {listed}, and numpy's as np.NAME"
        raise _unusable(formula, _HINTS.get(name, other))
    for name in sorted(values - known - set(available)):
        raise _unusable(formula, f"there is no column {name!r}; the columns are {available[:20]}")
    return values


def _names(expression: str) -> tuple[set[str], set[str], set[str]]:
    """The names that Python code reads, those that it calls, and those that it defines."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted[name := f"_quoted{len(quoted)}"] = match[0][1:-1]
        return name

    nodes = list(ast.walk(ast.parse(_QUOTED.sub(stand_in, expression).strip(), mode="eval")))
    _refuse_sums_of_conditions(nodes)
    calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
    values, called = set[str](), set[str]()
    own = {node.arg for node in nodes if isinstance(node, ast.arg)}
    for node in (node for node in nodes if isinstance(node, ast.Name)):
        if node not in calls:
            (own if isinstance(node.ctx, ast.Store) else values).add(quoted.get(node.id, node.id))
        elif node.id == "Q":  # which takes a column's name as text
            values.add(ast.literal_eval(calls[node].args[0]))
        else:
            called.add(node.id)
    return values, called, own


def _refuse_sums_of_conditions(nodes: list[ast.AST]) -> None:
    """In R these count the conditions that hold. numpy would take their sum for a logical or."""

    def is_condition(node: ast.AST) -> bool:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.Mult):
            return is_condition(node.left) and is_condition(node.right)
        return isinstance(node, ast.Compare)

    for node in nodes:
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if is_sum and all(map(is_condition, list(ast.iter_child_nodes(node))[::2])):
            raise ValueError(
                "to add or subtract conditions, start with a number: 1 * (x > 3) + ..."
            )
