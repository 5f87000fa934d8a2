"""A scenario's landscape, and the regions that say `on = "landscape"`."""

from typing import Any

from mesa_sir.epidemic.landscape import Landscape
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.settings import Real, checked, spelling
from mesa_sir.errors import InputError, brief

_KEYS = {"disc": ("centre", "radius"), "rectangle": ("x", "y", "width", "height")}


def with_landscape(values: dict[str, Any]) -> dict[str, Any]:
    """A copy in which the landscape is read and the regions on it are placed."""
    if values.get("landscape") is not None:
        values = values | {"landscape": Landscape.parse(values["landscape"])}
    return {key: _with_regions(value, values) for key, value in values.items()}


def _with_regions(value: object, scenario: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_with_regions(item, scenario) for item in value]
    if not isinstance(value, dict):
        return value
    if "on" in value and "kind" in value:
        return _region(value, _only_landscape(scenario))
    return {key: _with_regions(item, scenario) for key, item in value.items()}


def _only_landscape(scenario: dict[str, Any]) -> Landscape:
    if scenario.get("landscape") is None:
        raise InputError('a region is on = "landscape", and there is none; add landscape = "FILE"')
    if "landscape" in checked("sweep", scenario.get("sweep", {}), dict):
        raise InputError(
            'a region is on = "landscape", and the sweep varies the landscape; '
            "write a scenario for each landscape"
        )
    return scenario["landscape"]


def _region(value: dict[str, Any], landscape: Landscape) -> Region:
    kind = spelling(value["kind"])
    if spelling(value["on"]) != "landscape":
        raise InputError(f'on={brief(value["on"])} is unknown; write on = "landscape"')
    if kind not in _KEYS:
        raise InputError(f"kind={brief(kind)} cannot be on the landscape; use disc or rectangle")
    if set(value) != {"kind", "on", *_KEYS[kind]}:
        raise InputError(f"{brief(value)}: give this {kind} just {', '.join(_KEYS[kind])}")
    if kind == "disc":
        x, y = checked("centre", value["centre"], tuple[Real, Real])
        return landscape.disc(x, y, value["radius"])
    return landscape.rectangle(value["x"], value["y"], value["width"], value["height"])
