"""What a heading says of its numbers is applied or refused, and never dropped."""

import math

import pytest
from scipy.stats import norm

from egi import InputError
from tests.tables.test_forms import read


def test_catches_in_thousands(case):
    tree, text = case("catch-in-thousands", "analysis=fit")
    assert float(tree["fit/total_K"]) == pytest.approx(9580, rel=0.002)  # from a grid search
    assert tree["data/catch"].sum() == pytest.approx(10_600)
    assert "'catch (thousands)' by 1,000" in text


def test_limits_of_80_percent(case):
    tree, text = case("limits-not-95", "analysis=catch_limit", "procedure=interim_sla")
    assert tree["inputs/surveys/cv"].values == pytest.approx(0.15, abs=0.001)
    assert "80% interval" in text


THOUSANDS = [
    " (thousands)",
    " ('000s)",
    " (’000)",
    " [000s]",
    " (x1000)",
    " x 1,000",
    " (×10³)",
    " (10^3)",
    "_k",
    " (k)",
]
THOUSANDS += ["_thousands", " in thousands", " (1000s)", " (1e3)", "/1000", " (1,000 whales)", "_000", "Thousands"]
OTHERS = {" (millions)": 1e6, " (hundreds)": 100, " (100s)": 100, " (tens of thousands)": 1e4, " (x10^6)": 1e6}


@pytest.mark.parametrize(("suffix", "multiple"), (dict.fromkeys(THOUSANDS, 1e3) | OTHERS).items())
def test_multiples(table, suffix, multiple):
    expected = round(1.1 * multiple)
    catches = table("catches", f'year,"catch{suffix}"\n1950,1.1')
    assert catches.rows[0]["unsexed"] == expected
    assert "multiplied" in catches.notes[0]
    assert table("surveys", f'year,"estimate{suffix}",cv\n1950,1.1,0.2').rows[0]["estimate"] == expected
    mapped = table("catches", f'year,"landed{suffix}"\n1950,1.1', columns={"catches": {"unsexed": f"landed{suffix}"}})
    assert mapped.rows[0]["unsexed"] == expected
    assert table("catches", f'year,catch\n,"{suffix.strip("_ ")}"\n1950,1.1').rows[0]["unsexed"] == expected


def test_multiples_in_the_other_tables(table, tmp_path):
    assert table("marks", "year,marked (hundreds)\n1950,1.5").rows[0]["marked"] == 150
    assert table("schedule.catches", "year,catch_k\n2030,0.2", future=True).rows[0]["unsexed"] == 200
    assert table("surveys", "year,estimate,cv,scale (%)\n1950,10,0.2,80").rows[0]["scale"] == 0.8
    added = table("catches", "year,a (k),b (whales)\n1950,2,3", columns={"catches": {"unsexed": ["a", "b"]}})
    assert added.rows[0]["unsexed"] == 2003
    (tmp_path / "t").write_text("year,fleet,males (tonnes),females\n1950,greenland,1,2")
    with pytest.raises(InputError, match="'tonnes' is not a number of whales"):
        read("minke", tmp_path / "t")


@pytest.mark.parametrize(
    "bracket",
    ["whales", "N", "no.", "Smith 2000", "Allison et al. 2010, table 5", "1+", "incl. 10% lost", "per year", "3",
     "nearest hundred", "log books", "1950-2000", "> 1000 m", "density surface model"],
)  # fmt: skip
def test_harmless_brackets(table, bracket):
    catches = table("catches", f'year,"catch ({bracket})"\n1950,7')
    surveys = table("surveys", f'year,"estimate ({bracket})","se ({bracket})"\n1950,700,70')
    assert (catches.rows[0]["unsexed"], surveys.rows[0]["estimate"], surveys.rows[0]["cv"]) == (7, 700, 0.1)
    assert catches.notes == surveys.notes == []


@pytest.mark.parametrize("unit", ["tonnes", "t", "kg", "%", "log", "ln", "per km2", "whales/km²", "variance", "x10^-3"])
def test_other_units_are_refused(table, unit):
    for kind, content in [
        ("catches", f"year,catch ({unit})\n1950,7"),
        ("catches", f"year,catch\n,{unit}\n1950,7"),
        ("surveys", f"year,estimate ({unit}),cv\n1950,7,0.2"),
        ("marks", f"year,marked ({unit})\n1950,7"),
    ]:
        with pytest.raises(InputError, match=r"t\.csv, row 1, column"):
            table(kind, content)


@pytest.mark.parametrize("unit", ["tonnes per day", "whales per 1000 hours", "% of 1950", "per km2"])
def test_an_index_may_have_any_unit(table, unit):
    found = table("cpue", f"year,cpue ({unit})\n1950,7")
    assert (found.rows[0]["cpue"], found.notes) == (7, [])


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("cpue", "year,cpue (ln)\n1950,7", "logarithms"),
        ("catches", "year,males (thousands),females\n1950,1,2", "'females' has none"),
        ("catches", ",Catch (thousands),\nyear,males,females\n1950,1,2", "stands above it"),
        ("surveys", "year,estimate,se (variance)\n1950,700,70", "variances"),
        ("surveys", "year,estimate,se (%)\n1950,700,15", "percentages"),
        ("surveys", "year,estimate,se (95% CI)\n1950,700,15", "width of an interval"),
        ("surveys", "year,estimate (hundreds),se\n1950,7,2", "not clear that it holds for 'se'"),
        ("surveys", "year,estimate,lower (80%),upper (90%)\n1950,7,5,9", "one confidence level"),
        ("surveys", "year,estimate,lower (80%),upper\n1950,7,5,9", "one confidence level"),
        ("surveys", "year,estimate,lower (-1 SE),upper (+1 SE)\n1950,7,5,9", "not two-sided"),
        ("cpue_covariance", "series (x1000),a\na,1", "covariances themselves"),
    ],
)
def test_what_is_in_doubt_is_refused(table, kind, content, message):
    with pytest.raises(InputError, match=message):
        table(kind, content)


@pytest.mark.parametrize(
    "content",
    [
        "year,estimate (thousands),se (thousands)\n1950,6,0.9",
        "year,estimate (thousands),se (whales)\n1950,6,900",
        "year,estimate (thousands),se\n1950,6,0.9",
        "year,estimate (thousands),se\n1950,6,900",
        "year,estimate,se (thousands)\n1950,6000,0.9",
        "year,estimate,se (log)\n1950,6000,0.15",
        "year,estimate,cv\n,whales,%\n1950,6000,15",
        "year,estimate (thousands),lower,upper\n1950,6,4.4717,8.0507",
        "year,estimate (thousands),lower,upper\n1950,6,4471.7,8050.7",
    ],
)
def test_precision_in_the_unit_of_the_estimate(table, content):
    (row,) = table("surveys", content).rows
    assert (row["estimate"], row["cv"]) == (6000, pytest.approx(0.15, abs=0.001))


@pytest.mark.parametrize(
    ("headings", "level", "mapped"),
    [
        ("lower_80,upper_80", 80, False),
        ("lcl90,ucl90", 90, False),
        ("Lower 90% CI,Upper 90% CI", 90, False),
        ("lower (5%),upper (95%)", 90, False),
        ("lower,upper\n,,80%,80%", 80, False),
        ("lower (Smith 1990),upper (Smith 1990)", 95, False),
        ("2.5%,97.5%", 95, True),
        ("5th percentile,95th percentile", 90, True),
        ("q05,q95", 90, True),
        ("q0.1,q0.9", 80, True),
    ],
)
def test_confidence_levels(table, headings, level, mapped):
    factor = math.exp(0.1 * norm.ppf(0.5 + level / 200))
    columns = {"surveys": dict(zip(("lower", "upper"), headings.split(","), strict=True))} if mapped else {}
    found = table("surveys", f"year,estimate,{headings}\n1990,1000,{1000 / factor},{1000 * factor}", columns=columns)
    assert found.rows[0]["cv"] == pytest.approx(0.1, abs=3e-4)
    assert bool(found.notes) == (level != 95)


def test_a_level_above_both_limits(table):
    found = table("surveys", ",,80% CI,\nyear,estimate,lower,upper\n1990,1000,879.72,1136.73")
    assert found.rows[0]["cv"] == pytest.approx(0.1, abs=3e-4)


def test_a_unit_in_a_title_is_a_warning(table):
    assert "read as they stand" in table("catches", "Catches in thousands\nyear,catch\n1950,2").notes[0]
    assert table("catches", "Catches of 1950 to 2000\nyear,catch\n1950,2").notes == []


ROW_OF_80 = "1990,1000,879.72,1136.73"


@pytest.mark.parametrize(
    "content",
    [
        f"year,estimate (80% CI),lower,upper\n{ROW_OF_80}",
        f"Abundance with 80% confidence limits\nyear,estimate,lower,upper\n{ROW_OF_80}",
        f"Abundance (confidence level: 80%)\nyear,estimate,lower,upper\n{ROW_OF_80}",
        f"year,estimate,lower,upper,level\n{ROW_OF_80},80%",
        f"year,estimate,lower,upper,conf_level\n{ROW_OF_80},0.8",
    ],
)
def test_a_level_that_is_given_elsewhere(table, content):
    found = table("surveys", content)
    assert found.rows[0]["cv"] == pytest.approx(0.1, abs=3e-4)
    assert len(found.notes) == 1 and "80% interval" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"year,estimate,lower,upper,level\n{ROW_OF_80},80%\n{ROW_OF_80},95%", "said to be 80%"),
        (f"year,estimate,lower (quartile),upper (quartile)\n{ROW_OF_80}", "not 95% confidence limits"),
        ("year,estimate (pods),cv\n1990,100,0.2", "groups are not whales"),
    ],
)
def test_other_levels_and_groups_are_refused(table, content, message):
    with pytest.raises(InputError, match=message):
        table("surveys", content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"year,estimate,lower,upper\n{ROW_OF_80}\nLimits are 80%", "speaks of 80% limits"),
        (f"With 80% limits\nyear,estimate,lower_95,upper_95\n{ROW_OF_80}", "speaks of 80% limits"),
        ("year,estimate (mature females),cv\n1990,100,0.2", "other whales than all those aged 1+"),
        (f"Surveys of 80% of the range\nyear,estimate,lower,upper\n{ROW_OF_80}", None),
        (f"With 95% confidence limits\nyear,estimate,lower,upper\n{ROW_OF_80}", None),
        ("year,estimate (males and females),cv\n1990,100,0.2", None),
        ("year,estimate (excl. calves),cv\n1990,100,0.2", None),
        ("year,estimate (pods),cv,scale\n1990,100,0.2,2.5", None),
    ],
)
def test_a_doubtful_level_or_part_of_the_stock_is_a_warning(table, content, warning):
    notes = table("surveys", content).notes
    assert warning in " ".join(notes) if warning else notes == []
