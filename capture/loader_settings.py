"""Finds out whether a settings file of the Vulkan loader, as Vulkan Configurator writes, is in the layer's way.

Only XDG_CONFIG_HOME could give the loader another file, and games keep their own settings and saves there. So the file
is named, and not worked around.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

_FILE = "vulkan/loader_settings.d/vk_loader_settings.json"
_OTHER_LAYERS = "unordered_layer_location"  # the entry that stands for all layers that the file does not list
_MOST_BYTES = 1 << 20


class Obstacle(NamedTuple):
    shuts_out: bool  # otherwise other layers come first, and the trace shows their calls as the program's
    message: str


def _folders(environment: Mapping[str, str]) -> Iterator[str]:
    """In the order in which the loader looks."""
    homes = {"XDG_CONFIG_HOME": ".config", "XDG_DATA_HOME": ".local/share"}
    yield from (folder for name in homes for folder in environment.get(name, "").split(":"))
    if home := environment.get("HOME"):
        yield from (f"{home}/{folder}" for name, folder in homes.items() if not environment.get(name))
    yield from (environment.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(":")
    yield "/etc"
    yield from (environment.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")


def _settings_in(path: Path) -> list[Any]:
    with path.open("rb") as file:
        document = json.loads(file.read(_MOST_BYTES))
    return list(document["settings_array"]) if "settings_array" in document else [document["settings"]]


def _obstacle(path: Path, settings: Mapping[str, Any]) -> Obstacle | None:
    if "layers" not in settings:
        return None
    controls = [layer.get("control") for layer in settings["layers"]]
    programs = f" for {', '.join(settings['app_keys'])}" if "app_keys" in settings else ""
    shuts_out = _OTHER_LAYERS not in controls
    if shuts_out:
        effect = "keeps vktrace's layer out"
    else:
        before = settings["layers"][: controls.index(_OTHER_LAYERS)]
        above = [
            layer["name"]
            for layer in before
            if layer["control"] == "on" or (layer["control"] == "auto" and layer.get("treat_as_implicit_manifest"))
        ]
        if not above:
            return None
        effect = f"puts {', '.join(above)} above vktrace's layer, so the trace shows the calls that those pass on"
    remedy = f'Close Vulkan Configurator, or make {{"control": "{_OTHER_LAYERS}"}} the first of its layers.'
    return Obstacle(shuts_out, f"the loader settings file {path}{programs} {effect}. {remedy}")


def obstacles(environment: Mapping[str, str]) -> list[Obstacle]:
    """Old loaders, such as Debian 12's, ignore the file. A game may bring a newer one along, so all are reported."""
    paths = (Path(folder, _FILE) for folder in _folders(environment) if folder)
    path = next(filter(os.path.isfile, paths), None)
    # The loader too ignores a file that it cannot make sense of.
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return [found for settings in _settings_in(path) if (found := _obstacle(path, settings))] if path else []
    return []
