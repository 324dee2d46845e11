"""Find the installed plugins, and ask them what they offer."""

from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pluggy

from comorbid.errors import InputError
from comorbid.model import hooks
from comorbid.model.checks import Check
from comorbid.model.disease import Disease


class Registry:
    def __init__(self, extra: Iterable[object] = ()) -> None:
        self._manager = pluggy.PluginManager("comorbid")
        self._manager.add_hookspecs(hooks)
        self.versions: dict[str, str] = {}
        # By name, so that the order of installation decides nothing.
        for point in sorted(entry_points(group="comorbid"), key=lambda p: (p.name, p.value)):
            try:
                plugin = point.load()
            except Exception as error:
                raise InputError(
                    f'The plugin "{point.value}" cannot be loaded ({error!r}). '
                    "Repair or uninstall it."
                ) from error
            self._add(plugin, point.value)
            if point.dist is not None:
                self.versions[point.dist.name] = point.dist.version
        for plugin in extra:
            self._add(plugin, None)
        self.hook = self._manager.hook

    def diseases(self) -> dict[str, Callable[[Disease], None]]:
        return self._collect("comorbid_diseases")

    def examples(self) -> dict[str, Path]:
        return self._collect("comorbid_examples")

    def checks(self) -> dict[str, Callable[[], Iterable[Check]]]:
        return self._collect("comorbid_checks")

    def tables(self) -> dict[str, Callable[..., Any]]:
        return self._collect("comorbid_tables")

    def utilities(self) -> dict[str, Path]:
        return self._collect("comorbid_utilities")

    def _add(self, plugin: object, name: str | None) -> None:
        try:
            if not self._manager.is_registered(plugin):
                self._manager.register(plugin, name)
            self._manager.check_pending()
        except pluggy.PluginValidationError as error:
            raise InputError(f"{error}. Correct the plugin's hook.") from error

    def _collect(self, hook: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        owners: dict[str, str] = {}
        for implementation in getattr(self.hook, hook).get_hookimpls():
            for name, value in implementation.function().items():
                if name in found:
                    raise InputError(
                        f'Both {owners[name]} and {implementation.plugin_name} offer "{name}". '
                        "Rename it in one, or uninstall one."
                    )
                found[name], owners[name] = value, implementation.plugin_name
        return dict(sorted(found.items()))
