import re

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import npmle

VETERAN = npmle.example("veteran")
TIMES = npmle.RightCensored(VETERAN.time, VETERAN.status)


def fitted(formula, rows=VETERAN, **options):
    times = npmle.RightCensored(rows.time, rows.status)
    return npmle.solve(npmle.ProportionalHazards(times, rows, formula=formula, **options)).estimate


def table_of(ax):
    """The texts of each row, from left to right."""
    ax.figure.canvas.draw()
    rows = [[label.get_text().strip()] for label in ax.get_yticklabels()]
    for text in sorted(ax.texts, key=lambda text: text.get_window_extent().x0):
        if text.xy[1] >= 0:
            rows[int(text.xy[1])].append(text.get_text())
    return rows


def test_levels_stand_under_their_factor_with_their_counts():
    estimate = fitted("karno + celltype + factor(trt)", reference={"celltype": "large"})
    rows = table_of(estimate.plot())
    counts = VETERAN.groupby("celltype").status.agg(["size", "sum"]).astype(str)
    assert [row[0] for row in rows] == [
        *("karno", "celltype", "large", "adeno", "smallcell", "squamous", "trt", "1", "2")
    ]
    assert all(row[1:3] == list(counts.loc[row[0]]) for row in rows[2:6])
    assert rows[2][3] == "reference"
    limits = estimate.table().loc["celltype[adeno]", ["hazard_ratio", "lower", "upper"]]
    assert rows[3][3] == "{:.2f} ({:.2f} to {:.2f})".format(*limits)


@pytest.mark.parametrize("unit", [3e-4, 0.01, 1, 30, 1e6])
def test_a_row_has_equal_decimals_that_tell_its_numbers_apart(unit):
    ((_, text),) = table_of(fitted(f"I(age * {unit})").plot())
    numbers = re.findall(r"[\d.e+-]{3,}", text)
    assert len(set(numbers)) == 3
    assert len({len(decimals) for decimals in re.findall(r"\.(\d+)", text)}) == 1


@pytest.mark.parametrize("term", ["bs(age, df=4)", "ns(age, 3)", "poly(age, 2)"])
def test_a_spline_is_the_curve_of_the_predicted_ratios(term):
    estimate = fitted(f"{term} + karno")
    ax = estimate.plot()
    assert [row[0] for row in table_of(ax)] == ["karno"]
    _, panel = ax.figure.axes
    ages, ratios = panel.lines[0].get_data()
    new = {"age": [*ages, VETERAN.age.median()], "karno": [60] * (len(ages) + 1)}
    hazards = -np.log(estimate.sf(50, new))
    assert ratios == approx(hazards[:-1] / hazards[-1])
    assert (ages[0], ages[-1]) == (VETERAN.age.min(), VETERAN.age.max())


def test_splines_alone_and_in_interactions_and_on_fixed_axes():
    assert len(fitted("ns(age, 2) + ns(karno, 2)").plot().figure.axes) == 2
    rows = table_of(fitted("ns(age, 2) * trt").plot(pyplot.figure().add_axes((0.3, 0.1, 0.4, 0.8))))
    assert [row[0] for row in rows] == ["trt", "ns(age, 2):trt"]
    assert " to " not in rows[1][1]


def test_two_fits_share_rows_and_panels():
    formula = "celltype + ns(age, 2)"
    ax = fitted(formula, VETERAN[VETERAN.celltype != "large"]).plot()
    fitted(formula).plot(ax)
    rows = table_of(ax)
    assert [row[0] for row in rows] == [
        "celltype",
        "adeno",
        "smallcell",
        "squamous",
        "celltype[large]",
    ]
    assert sum(" to " in text for text in rows[2]) == 2
    assert len(ax.figure.axes) == 2


def test_fine_and_gray_count_the_events_of_their_cause():
    causes = npmle.CompetingRisks(TIMES, VETERAN.trt)
    ax = npmle.solve(npmle.FineGray(causes, VETERAN[["celltype"]], cause=1)).plot()
    assert "subdistribution hazard ratio" in ax.get_xlabel()
    adeno = VETERAN[VETERAN.celltype == "adeno"]
    assert table_of(ax)[1][2] == str(adeno.status[adeno.trt == 1].sum())


def test_a_wide_fit_shows_its_strongest_terms():
    noise = np.random.default_rng(0).normal(size=(137, 200))
    noise[:, 150] = VETERAN.karno
    ax = npmle.solve(npmle.ProportionalHazards(TIMES, noise, ridge=500)).plot()
    assert table_of(ax)[0][0] == "x150"
    assert ax.get_title() == "the 30 strongest of 200 terms"


def test_a_spline_beside_other_terms_of_its_column():
    _, panel = fitted("ns(age, 2) * factor(trt)").plot().figure.axes
    assert "with trt at the reference" in panel.get_xlabel()
    ax = fitted("age + ns(age, 2) + karno", ridge=1).plot()
    assert len(ax.figure.axes) == 1
    assert [" to " in text for _, text in table_of(ax)] == [False, False, True]
    with pytest.raises(ValueError, match="no room"):
        fitted("karno").plot(fitted("ns(age, 2)").plot())


def test_each_fit_marks_its_own_reference():
    ax = fitted("celltype").plot()
    fitted("celltype", reference={"celltype": "large"}).plot(ax)
    assert [row.count("reference") for row in table_of(ax)] == [0, 1, 1, 0, 0]
