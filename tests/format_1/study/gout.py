"""A plugin as written for the first release."""

from pathlib import Path

from comorbid import hookimpl, rate_from_risk, when


def gout(d):
    p = d.parameters(Path(__file__).with_name("gout.toml"))
    stage = d.state("stage", ["well", "ill"], prevalence={"ill": p.prevalence})
    d.event("onset", when=stage == "well", rate=rate_from_risk(p.risk, over=2), sets={stage: "ill"})
    d.cost(when(d.condition("any", stage == "ill"), p.yearly_cost, 0))


def costs(study, results):
    """Costs by strategy."""
    return results.summary.filter(model="linked", outcome="cost").select("strategy", "mean")


@hookimpl
def comorbid_diseases():
    return {"gout": gout}


@hookimpl
def comorbid_tables():
    return {"costs": costs}
