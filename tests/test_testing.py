"""`comorbid.testing` fails when it should."""

from itertools import count
from math import inf, nan

import pytest

from comorbid import InputError
from comorbid.testing import assert_close, check_plugin
from support import plugin


@pytest.mark.parametrize(("near", "far"), [((1.39, 0.1), (1.41, 0.1)), ((0.61, 0.1), (0.59, 0.1))])
def test_four_standard_errors_are_allowed(near, far):
    assert_close(near, 1)
    with pytest.raises(AssertionError, match="is not 1"):
        assert_close(far, 1)


@pytest.mark.parametrize(
    ("estimate", "exact"),
    [((1 + 1e-8, 0), 1), ((nan, 1), 1), ((1, nan), 1), ((5, inf), 1), ((1, 1), inf), ((1, 1), nan)],
)
def test_no_noise_or_no_number_hides_nothing(estimate, exact):
    with pytest.raises(AssertionError):
        assert_close(estimate, exact)


def check(folder, declare, rate="value = 0.1", use="gout"):
    described = 'unit = "rate", basis = "assumed", source = "Test"'
    (folder / "parameters.toml").write_text(f"rate = {{ {rate}, {described} }}")
    (folder / "study.toml").write_text(f"""
        population = {{ age = 60, country = "GBR", year = 2012 }}
        diseases.mine.plugin = "{use}"
    """)
    offered = plugin(gout=lambda d: declare(d, d.parameters(folder / "parameters.toml").rate))
    check_plugin(offered, folder / "study.toml")


def sound(d, rate):
    d.event("attack", rate=rate)


def drifting(d, rate, calls=count(1)):  # noqa: B008
    d.event("attack", rate=rate * next(calls))


def unreachable(d, rate):
    stage = d.state("stage", ["well", "mild", "severe"])
    d.event("onset", when=stage == "well", rate=rate, sets={stage: "mild"})


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (drifting, "mine is declared differently each time"),
        (unreachable, "severe"),
        (lambda d, rate: d.death("death", rate=rate), "counted twice"),
        (lambda d, rate: d.event("attack", rate=0.1), "mine.rate"),
    ],
)
def test_a_doubtful_declaration_fails(tmp_path, declare, message):
    with pytest.raises(AssertionError, match=message):
        check(tmp_path, declare)


def test_a_study_without_the_plugin_proves_nothing(tmp_path):
    with pytest.raises(AssertionError, match="no disease from this plugin"):
        check(tmp_path, sound, use="osteoporosis")


def test_a_treatment_that_no_strategy_offers_is_tried(tmp_path):
    def declare(d, rate):
        d.event("attack", rate=rate - d.treatment("drug").strength)

    with pytest.raises(InputError, match="attack"):
        check(tmp_path, declare)


def test_distributions_are_tried(tmp_path):
    check(tmp_path, sound, 'value = 0.1, distribution = "normal", se = 0.01')
    with pytest.raises(InputError, match=r"mine\.rate in draw"):
        check(tmp_path, sound, 'value = 0.1, distribution = "normal", se = 0.1')
    with pytest.raises(AssertionError, match="its distribution runs from"):
        check(tmp_path, sound, 'value = 0.1, distribution = "gamma", low = 1, high = 2')
