"""Print what is installed."""

from inspect import getdoc, getmodule

from comorbid.study.files import Reader
from comorbid.study.registry import Registry


def print_catalogue() -> None:
    registry = Registry()
    diseases = registry.diseases().items()
    sections = {
        "Disease plugins": {name: getdoc(f) or getdoc(getmodule(f)) for name, f in diseases},
        "Examples": {
            name: Reader(path.parent).toml(path)["title"].data
            for name, path in registry.examples().items()
        },
        "Utility norms": dict.fromkeys(registry.utilities()),
        "Tables that a study can ask for": {n: getdoc(f) for n, f in registry.tables().items()},
        "Papers to validate against": dict.fromkeys(registry.checks()),
    }
    width = max((len(name) for section in sections.values() for name in section), default=0)
    for heading, section in sections.items():
        print(heading)
        for name, about in section.items():
            first_line = (about or "").partition("\n")[0]
            print(f"  {name:<{width}}  {first_line}".rstrip())
