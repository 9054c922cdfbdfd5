"""Makes the Vulkan loader of a program, and of its children, load the layer."""

import ctypes
import json
from collections.abc import Mapping
from pathlib import Path

from vktrace.formats.built import built_file
from vktrace.formats.errors import VktraceError
from vktrace.formats.registry import registry

LAYER_NAME = "VK_LAYER_VKTRACE_capture"
LAYER_LIBRARY = "libvktrace_layer.so"
COLLECTOR_LIBRARY = "libvktrace_collector.so"
SOCKET_VARIABLE = "VKTRACE_SOCKET"  # as in native/channel.h


def built_library(name: str) -> Path:
    path = built_file(name)
    if path is None:
        raise VktraceError(
            "this install has no capture layer: it needs Linux and a C compiler; install gcc, then vktrace again"
        )
    return path


def has_vulkan_loader() -> bool:
    try:
        ctypes.CDLL("libvulkan.so.1")
    except OSError:
        return False
    return True


def _write_manifest(folder: Path) -> None:
    layer = {
        "name": LAYER_NAME,
        "type": "GLOBAL",
        "library_path": str(built_library(LAYER_LIBRARY)),
        "api_version": registry().version,
        "implementation_version": "1",
        "description": "Records Vulkan calls for vktrace",
        "disable_environment": {"VKTRACE_DISABLE": "1"},
    }
    folder.mkdir(parents=True)
    # The loader's JSON parser takes the path's bytes as they are, and old ones mishandle escapes.
    text = json.dumps({"file_format_version": "1.1.2", "layer": layer}, ensure_ascii=False)
    (folder / "vktrace.json").write_bytes(text.encode(errors="surrogateescape"))


def layer_environment(base: Mapping[str, str], folder: Path, socket: Path | None) -> dict[str, str]:
    """`base`, with the layer switched on. Its manifest is written into `folder`.

    Implicit layers come before those that the user or the program asks for, in the order in which they are found. Every
    loader looks in XDG_CONFIG_DIRS before the folders where overlays are installed, so ours sees only the program.
    """
    manifests = folder / "vulkan" / "implicit_layer.d"
    _write_manifest(manifests)
    environment = dict(base)
    if socket:
        environment[SOCKET_VARIABLE] = str(socket)
    environment["XDG_CONFIG_DIRS"] = f"{folder}:{base.get('XDG_CONFIG_DIRS') or '/etc/xdg'}"
    # Newer loaders let these replace the usual folders, or come before them.
    for name in ("VK_IMPLICIT_LAYER_PATH", "VK_ADD_IMPLICIT_LAYER_PATH"):
        if name in base:
            environment[name] = f"{manifests}:{base[name]}"
    if base.get("VK_LOADER_LAYERS_DISABLE"):
        for name in ("VK_LOADER_LAYERS_ALLOW", "VK_LOADER_LAYERS_ENABLE"):
            environment[name] = ",".join(filter(None, [LAYER_NAME, base.get(name)]))
    return environment
