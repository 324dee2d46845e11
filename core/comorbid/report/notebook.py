"""The page's charts, as altair objects."""

import altair as alt

from comorbid.report import vega
from comorbid.report.blocks import Chart, Spec
from comorbid.report.sections import sections
from comorbid.report.view import View
from comorbid.study.results import Results


def charts(results: Results) -> dict[str, alt.LayerChart | alt.ConcatChart]:
    """The report's charts by name: those that these results have the tables for."""
    blocks = (block for section in sections(View(results)) for block in section.blocks)
    return {block.name: _altair(block) for block in blocks if isinstance(block, Chart)}


def _altair(chart: Chart) -> alt.LayerChart | alt.ConcatChart:
    whole = vega.finished(
        {"panels": list(chart.panels), "title": chart.title, "description": chart.caption},
        mark={"tooltip": True},
        legend={"disable": not (chart.legend or chart.key) and chart.name != "tornado"},
    )
    panels = whole.pop("panels")
    # Validation is slow, and altair does it anyway when the chart is shown or saved.
    with alt.utils.schemapi.debug_mode(False):
        if len(panels) == 1 and "title" not in panels[0]:
            return _layers(panels[0] | whole)
        return alt.ConcatChart(
            concat=[*map(_layers, panels)], columns=3 if len(panels) > 4 else 2, **whole
        )


def _layers(panel: Spec) -> alt.LayerChart:
    layers = [
        alt.Chart(layer["data"], alt.FacetedEncoding(**layer["encoding"]), layer["mark"])
        for layer in panel["layer"]
    ]
    spec: Spec = panel | {"layer": layers}
    return alt.LayerChart(**spec)
