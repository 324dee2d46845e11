"""Draw the report's Vega-Lite panels as SVG.

Vega itself takes most of a second to start, and a twentieth of one for each panel. This draws only
what the report uses, and refuses any other property. The tests hold every panel against Vega's.
"""

from markupsafe import Markup

from comorbid.report import vega
from comorbid.report.blocks import Spec
from comorbid.report.svg import axes
from comorbid.report.svg.canvas import Canvas
from comorbid.report.svg.marks import Layer, Mark
from comorbid.report.svg.scales import scale_of


def svg(panel: Spec) -> Markup:
    return _drawn(**panel)


def _drawn(width: int, height: int, layer: list[Spec], title: str = "") -> Markup:
    layers = [
        Layer(each["data"]["values"], Mark(**each["mark"]), each["encoding"]) for each in layer
    ]
    x = scale_of(_shared(layers, "x", "scale"), _values(layers, "x"), 0, width)
    y = scale_of(_shared(layers, "y", "scale"), _values(layers, "y"), height, 0)
    across, up = (axes.Axis(**_shared(layers, channel, "axis")) for channel in "xy")
    canvas = Canvas(width, height)
    axes.draw(canvas, across, x, up, y)
    for each in layers:
        each.draw(canvas, x, y)
    if title:
        with canvas.group("role-title", font_size=vega.TITLE_SIZE, font_weight="bold"):
            canvas.text(title, width / 2, canvas.top - 9, limit=vega.WIDTH, title=True)
    return canvas.finished()


def _shared(layers: list[Layer], channel: str, part: str) -> Spec:
    """The layers have one scale and one axis. The first to give a property decides it."""
    fields = [each.encoding[channel] for each in layers if each.field(channel)]
    shared = {key: value for f in reversed(fields) for key, value in f.get(part, {}).items()}
    if part == "axis":
        return shared
    # A layer that leaves the domain open asks for it to be rounded.
    rounded = any("domain" not in f.get("scale", {}) for f in fields)
    return {
        "type": "band" if fields[0]["type"] == "nominal" else "linear",
        "nice": rounded,
    } | shared


def _values(layers: list[Layer], channel: str) -> list[float]:
    return [value for each in layers for value in each.values(channel)]
