"""Warnings that some analyses leave out. A warning is text, and its class is its kind."""


class ExcessDeaths(str):
    """The diseases' deaths exceed the life table."""


class AboutShortfall(str):
    """It bears only on the QALY shortfall."""


class UnusedReference(str):
    """Nothing is solved under `linking.reference`."""
