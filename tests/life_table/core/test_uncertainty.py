"""Draws against the distributions that they should have."""

import numpy as np
import pytest
from population import change, compute, drawn_gains, gain, inputs, smoking
from scipy import stats

NO_FLU_DISABILITY = {"change": [change("disability_rate", 0, "flu")]}
FAMILIES = {
    "normal": stats.norm(1, 0.2),
    "lognormal": stats.lognorm(np.log(1.04) ** 0.5, scale=1.04**-0.5),
    "beta": stats.beta(0.002 * 12474, 0.998 * 12474, scale=1 / 0.002),
}


def uncertain(target, draws=2000, **rest):
    return {"draws": draws, "quantity": [{"target": target, "relative_sd": 0.2, **rest}]}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_and_the_summary(family):
    # The HALYs gained are in proportion to the drawn disability rate.
    results = compute(
        inputs(), NO_FLU_DISABILITY, uncertainty=uncertain("disability_rate", distribution=family)
    )
    central, *drawn = drawn_gains(results)
    assert stats.kstest(np.array(drawn) / central, FAMILIES[family].cdf).pvalue > 0.001
    row = results["summary"].query("level == 'overall' and measure == 'HALY'").iloc[0]
    expected = [np.mean(drawn), *np.percentile(drawn, [50, 2.5, 97.5])]
    np.testing.assert_allclose(
        row[["gain_mean", "gain_median", "gain_lower", "gain_upper"]].to_numpy(float), expected
    )


def test_one_quantile_serves_all_sexes_and_strata():
    def relative(tables):
        gains = drawn_gains(
            compute(tables, NO_FLU_DISABILITY, uncertainty=uncertain("disability_rate", 40))
        )
        return gains / gains[0]

    np.testing.assert_allclose(
        relative(inputs()), relative(inputs(sexes=("f", "m"), acmr=0.1)), rtol=1e-9
    )


def test_both_arms_share_a_draw_and_zero_stays_zero():
    usual = {"usual": True, "draws": 20}
    assert not drawn_gains(
        compute(inputs(), {"change": [change("incidence", 1, "heart")]}, uncertainty=usual)
    ).any()
    no_remission = {"change": [change("remission", 5, "heart")]}
    assert not drawn_gains(compute(inputs(), no_remission, uncertainty=usual)).any()


def test_an_effect_size_is_drawn_and_stays_in_range():
    given = {"change": [change("disability_rate", 0.5, "flu", relative_sd=1.0)]}
    gains = drawn_gains(compute(inputs(), given))
    effects = 0.5 * gains[1:] / gains[0]
    assert (len(effects), effects.min(), effects.max()) == (2000, 0, pytest.approx(1))
    assert np.mean(effects == 0) == pytest.approx(stats.norm.cdf(-1), abs=0.03)


def test_a_drawn_relative_risk_is_a_power_of_the_central_one():
    policy = {"policy": [{"risk_factor": "smoking", "kind": "eradication"}]}
    gains = drawn_gains(
        compute(inputs() | smoking(), policy, uncertainty=uncertain("relative_risk"))
    )
    for power, percentile in [(1, 50), (1.2, 84.13)]:
        risks = {"rr_current": 3**power, "rr_quit": 2**power, "rr_final": 1.2**power}
        expected = gain(compute(inputs() | smoking(risks), policy))
        assert np.percentile(gains[1:], percentile) == pytest.approx(expected, rel=0.02)
