"""The estimate of `JointShrinkage`, and what it says of each row."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Columns, Floats
from npmle.framework.errors import InputError
from npmle.framework.printing.printable import Tabulated
from npmle.framework.printing.text import range_text
from npmle.framework.printing.wording import counted
from npmle.problems.mixtures.joint import plot
from npmle.problems.mixtures.joint.cells import CellLabels, EffectCells
from npmle.problems.mixtures.joint.mixture import JointMixture
from npmle.problems.mixtures.joint.posterior import JointPosteriors, joint_posteriors
from npmle.problems.mixtures.joint.questions import asked_contrast, asked_rows, position_of_row
from npmle.problems.mixtures.joint.storage import read_prior, write_prior

_SURE = 0.05  # the local false sign rate below which an effect counts in `sharing`
_KINDS = ("weights", "sharing", "effect")


class FittedCells(NamedTuple):
    """What a fitted prior has, and a loaded one lacks."""

    cells: EffectCells
    labels: CellLabels
    notes: list[str]


class JointPrior(Tabulated):
    """The estimate of `JointShrinkage`: how effects are shared between conditions.

    Frames in give frames out, and their columns are matched by the names of the conditions.

    Attributes
    ----------
    null : float
        The weight of the point mass at zero.
    patterns : dict
        The covariance matrix of each pattern, with a largest variance of one.
    weights : pandas.Series
        The weight of each pattern, summed over its scales.
    correlation : ndarray or DataFrame
        Of the errors.
    scales : ndarray
        The standard deviations by which each pattern is multiplied.
    conditions : list or None
        Their names, if they have any.
    """

    def __init__(self, mixture: JointMixture, data: FittedCells | None) -> None:
        self._mixture = mixture
        self._data = data
        self._of_fitted_rows: JointPosteriors | None = None

        components = mixture.components
        self.null = mixture.null
        self.scales = components.scales.copy()
        self.conditions = components.conditions and list(components.conditions)

    @property
    def weights(self) -> Any:
        import pandas

        names = pandas.Index(self._mixture.components.patterns, name="pattern")
        return pandas.Series(self._mixture.weights.sum(axis=1), names, name="weight")

    @property
    def patterns(self) -> dict[str, Any]:
        patterns = self._mixture.components.patterns
        return {name: self._labelled_square(matrix) for name, matrix in patterns.items()}

    @property
    def correlation(self) -> Any:
        return self._labelled_square(self._mixture.components.correlation)

    def posterior_mean(
        self,
        x: Columns | None = None,
        scale: Columns | float | None = None,
        *,
        contrast: Columns | None = None,
    ) -> Any:
        """Return the shrunken estimates: each effect's expected value, given its whole row.

        Parameters
        ----------
        x, scale : array_like, DataFrame or dict, optional
            New estimates and their standard errors. By default, the fitted rows.
        contrast : array_like or DataFrame, optional
            A row for each combination of the conditions, such as `[[1, -1, 0]]`. A frame names
            them, and may leave out the conditions that it does not use.

        Returns
        -------
        ndarray or DataFrame
            A row for each effect, and a column for each condition or contrast.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> prior.posterior_mean([[3, 3, 3, float("nan")]], 0.5).round(1)
        array([[2.9, 2.9, 2.9, 2.9]])
        """
        found, labelled = self._answer(x, scale, contrast, progress=None)
        return labelled(found.mean)

    def posterior_sd(
        self,
        x: Columns | None = None,
        scale: Columns | float | None = None,
        *,
        contrast: Columns | None = None,
    ) -> Any:
        """Return the standard deviation of each effect, given its whole row.

        Parameters
        ----------
        x, scale : array_like, DataFrame or dict, optional
            New estimates and their standard errors. By default, the fitted rows.
        contrast : array_like or DataFrame, optional
            A row for each combination of the conditions, such as `[[1, -1, 0]]`. A frame names
            them, and may leave out the conditions that it does not use.

        Returns
        -------
        ndarray or DataFrame
            A row for each effect, and a column for each condition or contrast.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> prior.posterior_sd([[3, 3, 3, float("nan")]], 0.5).round(1)
        array([[0.3, 0.3, 0.3, 0.3]])
        """
        found, labelled = self._answer(x, scale, contrast, progress=None)
        return labelled(found.sd)

    def lfsr(
        self,
        x: Columns | None = None,
        scale: Columns | float | None = None,
        *,
        contrast: Columns | None = None,
    ) -> Any:
        """Return the local false sign rates: the chance that an effect lacks its likelier sign.

        Parameters
        ----------
        x, scale : array_like, DataFrame or dict, optional
            New estimates and their standard errors. By default, the fitted rows.
        contrast : array_like or DataFrame, optional
            A row for each combination of the conditions, such as `[[1, -1, 0]]`. A frame names
            them, and may leave out the conditions that it does not use.

        Returns
        -------
        ndarray or DataFrame
            A row for each effect, and a column for each condition or contrast.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> prior.lfsr([[3, 3, 0, 0]], 0.5, contrast=[[1, -1, 0, 0], [1, 0, -1, 0]]).round(1)
        array([[0.3, 0. ]])
        """
        found, labelled = self._answer(x, scale, contrast, progress=None)
        return labelled(found.lfsr)

    def posteriors(
        self,
        x: Columns | None = None,
        scale: Columns | float | None = None,
        *,
        contrast: Columns | None = None,
        progress: bool | None = None,
    ) -> JointPosteriors:
        """Return the means, the deviations and the false sign rates, in the time that one takes.

        Parameters
        ----------
        x, scale : array_like, DataFrame or dict, optional
            New estimates and their standard errors. By default, the fitted rows.
        contrast : array_like or DataFrame, optional
            A row for each combination of the conditions, such as `[[1, -1, 0]]`. A frame names
            them, and may leave out the conditions that it does not use.
        progress : bool, optional
            Whether to show a bar. By default, for long runs on a terminal.

        Returns
        -------
        npmle.results.JointPosteriors

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> mean, sd, lfsr = prior.posteriors(d.estimate[:5], d.se[:5])
        >>> list(lfsr)
        ['cerebellum', 'cortex', 'liver', 'muscle']
        """
        found, labelled = self._answer(x, scale, contrast, progress)
        return JointPosteriors(*map(labelled, found))

    def sharing(self, x: Columns | None = None, scale: Columns | float | None = None) -> Any:
        """Return how often two conditions have about the same effect.

        Among the effects with an `lfsr` under 0.05 in either, it is the share whose posterior means
        have the same sign and are within a factor of two.

        Parameters
        ----------
        x, scale : array_like, DataFrame or dict, optional
            New estimates and their standard errors. By default, the fitted rows.

        Returns
        -------
        ndarray or DataFrame
            A row and a column for each condition. It is NaN for a pair without any such effect.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> prior.sharing().loc["liver"].round(1).tolist()
        [0.5, 0.5, 1.0, 0.7]
        """
        cells, _ = self._rows(x, scale)
        found = self._by_condition(cells)
        is_sure = found.lfsr < _SURE
        counted_rows = is_sure.any(axis=1)
        is_sure = is_sure[counted_rows]
        means = found.mean[counted_rows] / self._mixture.components.units

        shares = np.empty((means.shape[1],) * 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            for j, own in enumerate(means.T):
                ratios = means / own[:, None]
                in_either = is_sure | is_sure[:, [j]]
                are_alike = (ratios > 0.5) & (ratios < 2) & in_either
                shares[j] = are_alike.sum(axis=0) / in_either.sum(axis=0)
        return self._labelled_square(shares)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str = "weights",
        row: Any = None,
        x: Columns | None = None,
        scale: Columns | float | None = None,
        **options: Any,
    ) -> Any:
        """Draw the weights of the patterns, the sharing, or one effect before and after.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        kind : {"weights", "sharing", "effect"}, default "weights"
            What to draw. Giving a `row` draws its effect.
        row : label or int, optional
            A label of the frame's index, or a position in an array. By default, the row that
            shrinkage changes most among those with a sure sign.
        x, scale : array_like, DataFrame or dict, optional
            New estimates and their standard errors. By default, the fitted rows.
        **options
            Passed to matplotlib, such as `color`; for the sharing, `cmap`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> ax = prior.plot(kind="effect", row="g001")
        """
        if kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
        names = self.conditions or list(range(len(self._mixture.components.units)))
        if kind == "sharing":
            return plot.draw_sharing(np.asarray(self.sharing(x, scale)), names, ax, options)
        if kind == "weights" and row is None:
            return plot.draw_weights(self.weights.to_dict(), self.null, ax, options)

        cells, labels = self._rows(x, scale)
        if row is None:
            position = plot.most_changed(cells, self._by_condition(cells), _SURE)
        else:
            position = position_of_row(row, labels, len(cells.x))
        chosen = cells.part(slice(position, position + 1))
        found = self._by_condition(chosen)
        title = f"row {position}" if labels.index is None else labels.index[position]
        units = self._mixture.components.units
        return plot.draw_effect(chosen, found, units, names, title, ax, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior as JSON, whole or not at all. The file holds no row of the data.

        Parameters
        ----------
        path : str or path
            `npmle.load_prior` reads it, in this release and every later one.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
        >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
        >>> prior.save("prior.json")
        """
        write_prior(self._mixture, path)

    def _rows(self, x: Any, scale: Any) -> tuple[EffectCells, CellLabels]:
        """With the conditions in the prior's order. The labels have them in the user's."""
        if x is not None and scale is not None:
            return asked_rows(x, scale, self._mixture)
        if x is not None or scale is not None:
            raise InputError("new rows need both x and scale; the scale of z-scores is 1")
        if self._data is None:
            raise InputError("a loaded prior holds no rows, so give x and scale")
        return self._data.cells, self._data.labels

    def _by_condition(self, cells: EffectCells, progress: bool | None = None) -> JointPosteriors:
        """Those of the fitted rows are kept, and must not be changed."""
        is_fitted = self._data is not None and cells is self._data.cells
        if is_fitted and self._of_fitted_rows is not None:
            return self._of_fitted_rows
        found = joint_posteriors(self._mixture, cells, np.eye(cells.x.shape[1]), progress)
        if is_fitted:
            self._of_fitted_rows = found
        return found

    def _answer(
        self, x: Any, scale: Any, contrast: Any, progress: bool | None
    ) -> tuple[JointPosteriors, Callable[[Floats], Any]]:
        """The posteriors, and what turns one of their arrays into the user's answer."""
        cells, labels = self._rows(x, scale)
        if contrast is not None:
            matrix, labels = asked_contrast(contrast, labels, self._mixture.components)
            return joint_posteriors(self._mixture, cells, matrix, progress), labels.framed

        order = labels.order_among(self.conditions, cells.x.shape[1])
        found = self._by_condition(cells, progress)
        return found, lambda values: labels.framed(values.take(order, axis=1))

    def _labelled_square(self, matrix: Floats) -> Any:
        return CellLabels(self.conditions, self.conditions).framed(matrix.copy())

    def table_columns(self) -> dict[str, Any]:
        weights = self._mixture.weights.sum(axis=1)
        names = list(self._mixture.components.patterns)
        used = [k for k in np.argsort(-weights, kind="stable") if weights[k] > 0]
        return {
            "pattern": np.array(["null", *(names[k] for k in used)], object),
            "weight": np.append(self.null, weights[used]),
        }

    def table_notes(self) -> list[str]:
        notes = [""]
        if unused := int(np.sum(~self._mixture.weights.any(axis=1))):
            notes.append(f"The table leaves out {counted(unused, 'pattern')} without weight.")
        correlation = self._mixture.components.correlation
        between = correlation[~np.eye(len(correlation), dtype=bool)]
        if between.any():
            span = range_text(between.min(), between.max(), ".2f")
            notes.append(f"The correlation of the errors is {span}.")
        return notes if self._data is None else notes + self._data.notes

    def __repr__(self) -> str:
        conditions = counted(len(self._mixture.components.units), "condition")
        used = int(self._mixture.weights.any(axis=1).sum())
        return f"<JointPrior: {conditions}, null {self.null:.3g}, {counted(used, 'pattern')}>"


def load_prior(path: str | os.PathLike[str]) -> JointPrior:
    """Read a prior that `JointPrior.save` or `--save-prior` wrote, to apply it to other rows.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    npmle.results.JointPrior
        It holds no rows, so its methods need `x` and `scale`.

    Raises
    ------
    DataError
        If the file is damaged, or of a later version than this release reads.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
    >>> prior = npmle.solve(npmle.JointShrinkage(d.estimate, d.se)).estimate
    >>> prior.save("prior.json")
    >>> npmle.load_prior("prior.json").null == prior.null
    True
    """
    return JointPrior(read_prior(path), data=None)
