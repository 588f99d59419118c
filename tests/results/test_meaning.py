"""Tables and the event-study plot go by what a term means, however it is written."""

import csv
import io
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib
from qrlib.display.layout import TableOptions, regression_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"unit": np.arange(480) // 12, "year": 2000 + np.arange(480) % 12}).assign(
    x=RNG.normal(size=480),
    z=RNG.uniform(1, 2, 480),
    k=RNG.choice(list("lmn"), 480),
    d=RNG.integers(2, size=480),
    treated=lambda t: t.unit % 2,
    school=lambda t: t.unit // 10,
    real_year=lambda t: t.year.astype(float),
    event=lambda t: np.where(t.treated, t.year - 2010, -1),
    text=lambda t: np.where(t.treated, t.year - 2010, -99).astype(str),
    y=lambda t: t.x + t.treated * (t.year >= 2010) + RNG.normal(size=480),
)
OTHER_ORDER = DATA.assign(k=pd.Categorical(DATA.k, ["m", "l", "n"]))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def fit(formula, data=DATA, quantile=0.4):
    return qrlib.quantreg(formula, data, quantile=quantile, cluster="unit")


def rows(*models, **options):
    results = [fit(model).sandwich() if isinstance(model, str) else model for model in models]
    return parsed(qrlib.table(results, digits=6, **options))


def parsed(table):
    """The estimates' rows by label, and the rest of the table."""
    lines = list(csv.reader(io.StringIO(table.to_csv())))
    end = 2 + 2 * sum(line[0].endswith("(standard error)") for line in lines)
    return {line[0]: line[1:] for line in lines[2:end:2]}, {r[0]: r[1:] for r in lines[end:]}


@pytest.mark.parametrize(
    ("first", "second", "data"),
    [
        ("x*z + k", "z*x + C(k)", DATA),
        ("x*k", "C( k ,contr.treatment( 'l' ) )*x", DATA),
        ("x:z + I(z**2) + log(z)", "I(z * x) + {z ** 2} + np.log(z)", DATA),
        ("d*x", "C(d)*x", DATA),
        ("C(k, contr.treatment('m'))*x", "k*x", OTHER_ORDER),
        ("C(k, contr.SAS)", "C(k, contr.treatment('n'))", DATA),
        ("C(k, contr.sum)", "C(k, contr.sum())", DATA),
        ("0 + k", "0 + C(k, contr.sum)", OTHER_ORDER),
        ("C(year)", "C(year)", DATA.assign(year=DATA.real_year)),
        (
            "C(year, contr.treatment(2000)):treated | unit + year",
            "treated*C(year) | year + C(unit)",
            DATA,
        ),
        ("x | school:d", "x | d:school", DATA),
    ],
)
def test_one_model_written_twice_fills_every_row(first, second, data):
    one = fit(f"y ~ {first}").sandwich()
    found, foot = rows(one, fit(f"y ~ {second}", data).sandwich())
    assert list(found) == list(one.params.index)
    assert all(all(cells) for cells in found.values())
    assert not any("No" in cells for cells in foot.values())


def test_a_shared_row_never_holds_two_different_coefficients():
    codings = ["k", "C(k, contr.treatment('m'))", "C(k, contr.sum)", "C(k, contr.helmert)"]
    codings += ["C(k, contr.diff)", "C(k, contr.diff(backward=False))", "C(k, contr.poly)"]
    codings += ["C(k, [[1, 0], [0, 1], [0, 0]])", "C(k, [[1, 0], [0, 2], [1, 1]])"]
    formulas = [f"y ~ x*{coding}" for coding in codings] + ["y ~ 0 + k + k:x"]
    results = [fit(f, data, 0.41).sandwich() for f in formulas for data in (DATA, OTHER_ORDER)]
    found, _ = rows(*results)
    numbers = [[float(c.split()[0]) for c in cells if c] for cells in found.values()]
    assert sum(map(len, numbers)) == 6 * len(results)
    assert max(map(np.ptp, numbers)) < 1e-5
    assert {"k[T.n] (vs l)", "k[T.n] (vs m)", "x (k at l)", "x (k at m)"} <= set(found)


def test_a_level_dropped_as_collinear_is_a_reference_and_an_absorbed_one_is_not():
    effects = " | unit + year"
    last = "y ~ C(year, contr.treatment(2011)):treated" + effects
    found, foot = rows("y ~ C(year):treated" + effects, last)
    assert len(found) == 11 and "Reference for year: 2011." in list(foot)[-1]
    data = DATA.assign(k=DATA.k.where(DATA.school > 0, "o"))
    found, _ = rows(*(fit(f, data).sandwich() for f in ("y ~ k", "y ~ k | school")), terms="k")
    assert [sum(map(bool, cells)) for cells in found.values()] == [2, 2, 1]


def test_dummies_count_as_fixed_effects():
    _, foot = rows("y ~ x | school", "y ~ x + C(school)", "y ~ x + school", "y ~ x + C(school):z")
    assert foot["school fixed effects"] == ["Yes", "Yes", "No", "No"]


def test_a_factor_is_chosen_in_any_spelling_and_coding():
    models = "y ~ x + C(k)", "y ~ x + C(k, contr.treatment('m'))"
    assert len(rows(*models, terms="k")[0]) == len(rows(*models, terms="C(k)")[0]) == 4


def test_labels_carry_into_levels_interactions_and_notes():
    labels = {"x": "Age", "k": "Kind", "C(k)[T.n]": "North", "z": "Size", "school": "School"}
    labels |= {"unit": "Pupil", "y": "Wage", "treated": "Aid"}
    found, foot = rows(
        "exp(y) ~ x*C(k) + I(x**2) + log(z) + treated | unit + school", labels=labels
    )
    times = "\N{MULTIPLICATION SIGN}"
    assert set(found) == {"Age", "Kind: m", "North", "Age²", "log(Size)"} | {
        f"Age {times} Kind: m",
        f"Age {times} North",
    }
    assert "School fixed effects" in foot
    for phrase in ("Outcome: exp(Wage).", "Clusters: Pupil.", "for Kind: l.", "Dropped 'Aid'"):
        assert phrase in list(foot)[-1]


def test_labels_for_an_interaction():
    formula = "y ~ C(year):treated | unit + year"
    assert next(iter(rows(formula, labels={"treated:year": "Effect"})[0])) == "Effect: 2000"


def test_patterns_choose_and_label_terms():
    models = "y ~ x + C(k)", "y ~ x + C(k, contr.treatment('m'))"
    labels = {re.compile(r".*\[T\.(\w)\]"): r"Kind \1"}
    found, _ = rows(*models, terms=[re.compile(r"T\.n"), "x"], labels=labels)
    assert list(found) == ["Kind n (vs l)", "Kind n (vs m)", "x"]
    for option in ({"terms": re.compile("w")}, {"labels": {re.compile("x"): r"\9"}}):
        with pytest.raises(ValueError, match=next(iter(option))):
            rows(*models, **option)


def test_a_bias_correction_is_named_in_the_table_and_the_plot():
    model = qrlib.quantreg("y ~ k | unit", DATA, cluster="unit", time="year")
    boot = model.bootstrap(39, debias=True, rng=0, n_jobs=1)
    assert re.search(
        r"Model \(2\):.*bias", list(rows(model.sandwich(), boot)[1])[-1], re.IGNORECASE
    )
    assert "bias-corrected" in boot.plot_levels("k").get_supylabel()


def test_meaning_is_saved_and_an_older_file_goes_by_name(tmp_path):
    boot = fit("y ~ x*k | school").bootstrap(39, rng=0, n_jobs=1)
    boot.save(tmp_path / "boot")
    assert qrlib.load(tmp_path / "boot").table(labels={"k": "K"}) == boot.table(labels={"k": "K"})
    model = boot._model(0.05, None)
    old = model._replace(info=replace(model.info, meanings=(), levels=(), effect_variables=()))
    found, foot = parsed(
        regression_table({"old": old, "new": model}, TableOptions(labels={"x": "Age"}))
    )
    assert len(found) == 5 and all(first == second for first, second in found.values())
    assert foot["school fixed effects"] == ["Yes", "Yes"] and "matched by name" in list(foot)[-1]


def drawn(axes, label):
    (line,) = (line for line in axes.lines if line.get_label().startswith(label))
    return line.get_xydata()


@pytest.mark.parametrize(
    ("formula", "terms", "reference"),
    [
        ("C(year):treated", "C(year):treated", 2011),
        ("treated:C(year, contr.treatment(2009))", "year:treated", 2009),
        ("C(real_year)*treated", re.compile(":treated"), 2000),
        ("C(event, contr.treatment(-1))", "event", -1),
        ("C(text, contr.treatment('-1'))", "text", -1),  # -99, never treated, is no reference
    ],
)
def test_every_way_to_write_an_event_study_draws_the_same_path(formula, terms, reference):
    # Each unit lies on its group's path in most years, so the medians are known.
    path = np.sin(np.arange(12))
    noise = np.where((DATA.unit // 2 + DATA.year) % 5 == 0, DATA.x, 0)
    data = DATA.assign(y=DATA.unit + DATA.treated * path[DATA.year - 2000] + noise)
    (axes,) = fit(f"y ~ {formula} | unit + year", data, 0.5).sandwich().plot_levels(terms).axes
    assert drawn(axes, "Reference").tolist() == [[reference, 0]]
    points = np.vstack([drawn(axes, "Estimate"), [[reference, 0]]])
    x, y = points[points[:, 0].argsort()].T
    assert_allclose(np.diff(x), np.ones(11))
    assert_allclose(y, path - path[int(reference - x[0])], atol=1e-8)


def test_intervals_and_band_are_the_results_own():
    model = fit("y ~ x + C(event, contr.treatment(-1)) | year", quantile=[0.3, 0.5, 0.7])
    boot, name = model.bootstrap(39, rng=0, n_jobs=1), "C(event, contr.treatment(-1))"
    figure = boot.plot_levels(name, quantile=[0.5, 0.7], alpha=0.1, labels={"event": "Years"})
    tidy = boot.tidy(0.1).query("term != 'x'")
    band = boot.bands(name, quantile=[0.5, 0.7], alpha=0.1)
    for axes, tau in zip(figure.axes, [0.5, 0.7], strict=True):
        assert (axes.get_title(), axes.get_xlabel()) == (f"Quantile {tau}", "Years")
        for bars, frame in zip(axes.collections, (tidy, band), strict=True):
            ends = frame.loc[frame["quantile"] == tau, ["conf_low", "conf_high"]]
            assert_allclose(np.array(bars.get_segments())[:, :, 1], ends)
    assert len(boot.plot_levels(name, bands=False).axes[0].collections) == 1


def test_text_levels_keep_their_order_and_each_group_has_its_panel():
    errors = fit("y ~ x + z + C(d) + C(d):k", OTHER_ORDER).sandwich()
    panels = errors.plot_levels("d:k").axes
    assert [axes.get_title() for axes in panels] == [f"d: {d}, quantile 0.4" for d in (0, 1)]
    assert [tick.get_text() for tick in panels[0].get_xticklabels()] == ["m", "l", "n"]
    (axes,) = errors.plot_levels(["z", "x"]).axes
    assert_allclose(drawn(axes, "Estimate")[:, 1], errors.params.loc[["z", "x"], 0.4])


@pytest.mark.parametrize(
    ("terms", "message"),
    [("x", "no levels"), (["k", "x"], "not: 'x'"), ("year", "dummies"), ("w", "Unknown term")],
)
def test_terms_that_are_no_path_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        fit("y ~ x + k + C(year, contr.sum)").sandwich().plot_levels(terms)


def ticks(order, **given):
    """The levels on the axis, from a factor that has those of `order`."""
    values = np.array(order)[np.arange(480) % len(order)]
    data = DATA.assign(w=pd.Categorical(values, **given) if given else values)
    (axes,) = fit("y ~ C(w)", data).sandwich().plot_levels("w").axes
    return [tick.get_text() for tick in axes.get_xticklabels()]


@pytest.mark.filterwarnings("error:The levels")
@pytest.mark.parametrize(
    "order",
    [
        "<=-3|-2|-1|0|1|2|>=3",
        "<-2|-2|0|2|>2",
        "≤ -10|-9 to -5|-4 to -1|0-4|5-9|10+",
        "(-inf, -2]|(-2, 0]|(0, 10]|(10, inf]",
        "t-10|t-2|t+0|t+2|t+10",
        "2019m12|2020m1|2020m2|2020m10",
        "wave 1|wave 2|wave 10",
        "east|north|south",
    ],
)
def test_periods_and_ranges_are_drawn_in_their_own_order(order):
    assert ticks(order.split("|")) == order.split("|")


@pytest.mark.parametrize("order", ["lead2|lead1|lag0|lag1", "11-2019|1-2020|3-2020", "Jan|Feb|Mar"])
def test_an_order_that_cannot_be_known_is_doubted_until_it_is_given(order, recwarn):
    order = order.split("|")
    assert ticks(order, categories=order) == order
    assert not any("order of text" in str(own.message) for own in recwarn)
    with pytest.warns(UserWarning, match="order of text.*Categorical"):
        assert ticks(order) == sorted(order)


def test_every_plot_takes_labels():
    model, labels = fit("y ~ x + k"), {"x": "Age", "k": "Kind", "y": "Wage"}
    for result in (model, model.sandwich(), model.bootstrap(39, rng=0, n_jobs=1)):
        figure = result.plot(["k", "x"], labels=labels)
        assert [axes.get_title() for axes in figure.axes] == ["Kind: m", "Kind: n", "Age"]
        assert figure.get_supylabel() == "Coefficient (Wage)"
        with pytest.raises(ValueError, match="labels names 'w'"):
            result.plot(labels={"w": "W"})
