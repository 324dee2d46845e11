"""What most tests need: a study from text, a figure from results, a statistical assertion."""

from types import SimpleNamespace

import comorbid


def study(folder, text, **options):
    path = folder / "study.toml"
    path.write_text(text, encoding="utf-8")
    return comorbid.load(path, **options)


def plugin(**diseases):
    """A plugin that offers these declarations, for `plugins=[...]`."""
    return SimpleNamespace(comorbid_diseases=comorbid.hookimpl(lambda: diseases))


def value(results, outcome, strategy=None, model="linked"):
    """The mean and its standard error; by default, under the first strategy."""
    return _first(results.summary, outcome, strategy, model)


def increment(results, outcome, strategy=None, model="linked"):
    return _first(results.increments, outcome, strategy, model)


def _first(table, outcome, strategy, model):
    rows = table.filter(model=model, outcome=outcome)
    rows = rows if strategy is None else rows.filter(strategy=strategy)
    return rows.select("mean", "se").row(0)


def mean(column):
    """A column's mean, and its standard error."""
    return column.mean(), column.std() / len(column) ** 0.5


def share(flags):
    """The share of a column of booleans that is true, and its standard error."""
    p = flags.mean()
    return p, (p * (1 - p) / len(flags)) ** 0.5


def assert_close(estimate, exact):
    """Within four standard errors, or within rounding where there is no noise."""
    mean, se = estimate
    assert abs(mean - exact) <= 4 * se + 1e-9 * abs(exact), f"{mean} (se {se}) is not {exact}"
