import pytest

from egi.errors import InputError
from egi.plan import load_plans


def test_a_key_is_for_the_swept_options_that_have_it():
    overrides = ["scenario=rmp_t1_d1", "procedure=cla,constant,pbr", "procedure.catch=100,150", "procedure.slope=2"]
    rules = [plan.resolved()["procedure"] for plan in load_plans(overrides, [], True)]
    assert [(rule["name"], rule.get("catch"), rule.get("slope")) for rule in rules] == [
        ("cla", None, 2),
        ("constant", 100, None),
        ("constant", 150, None),
        ("pbr", None, None),
    ]
    fit, mcmc = load_plans(["analysis=fit,mcmc", "analysis.draws=50", "analysis.chains=3"], [], True)
    assert (fit.settings.name, mcmc.settings.draws, mcmc.settings.chains) == ("fit", 50, 3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["procedure=cla,constant", "procedure.cach=150"], "procedure.cach: no such key"),
        (["procedure=cla,constant", "procedure.catch=-1"], "procedure.catch=-1"),
        (["procedure=cla", "procedure.catch=100,150"], "procedure.catch: no such key"),
    ],
)
def test_a_key_that_suits_no_run_is_still_a_mistake(overrides, message):
    with pytest.raises(InputError, match=message):
        load_plans(["scenario=rmp_t1_d1", *overrides], [], True)
