"""What this machine has for vktrace, and the remedy for what it lacks."""

import ctypes
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from vktrace.capture.environment import (
    COLLECTOR_LIBRARY,
    LAYER_LIBRARY,
    LAYER_NAME,
    has_vulkan_loader,
    layer_environment,
)
from vktrace.capture.loader_settings import obstacles
from vktrace.formats.built import built_file
from vktrace.formats.importing import converter
from vktrace.formats.registry import registry

_VALIDATION = "VK_LAYER_KHRONOS_validation"
_REBUILD = "install a C compiler (Debian: gcc), then install vktrace again with pip's --no-cache-dir"
_HIDDEN = "the loader does not see it; unset the VK_LOADER_* and VKTRACE_DISABLE variables"
_SECONDS = 60


class Diagnosis(NamedTuple):
    part: str
    needed_by: str
    found: str  # empty if it is missing
    remedy: str


def _version(number: int) -> str:
    return f"{number >> 22 & 127}.{number >> 12 & 1023}.{number & 4095}"


def _listed(function: "ctypes._NamedFuncPointer", size: int, *first: object) -> list[bytes]:
    count = ctypes.c_uint32()
    function(*first, ctypes.byref(count), None)
    items = ctypes.create_string_buffer(size * count.value)
    function(*first, ctypes.byref(count), items)
    return [items.raw[size * i : size * (i + 1)] for i in range(count.value)]


def _member(struct: str, data: bytes, name: str) -> bytes:
    member = registry().struct(struct).member(name)
    return data[member.offset : member.offset + member.footprint]


def _probe() -> Iterator[tuple[str, ...]]:
    """Asks the loader. A broken driver may crash the process that does."""
    loader, number = ctypes.CDLL("libvulkan.so.1"), ctypes.c_uint32(1 << 22)
    if hasattr(loader, "vkEnumerateInstanceVersion"):
        loader.vkEnumerateInstanceVersion(ctypes.byref(number))
    yield "loader", "", _version(number.value)

    def described(struct: str, data: bytes, name: str, version: str) -> tuple[str, str]:
        text = _member(struct, data, name).partition(b"\0")[0].decode(errors="replace")
        return text, _version(int.from_bytes(_member(struct, data, version), "little"))

    for layer in _listed(loader.vkEnumerateInstanceLayerProperties, registry().struct("VkLayerProperties").size):
        yield "layer", *described("VkLayerProperties", layer, "layerName", "specVersion")
    info, instance = registry().struct("VkInstanceCreateInfo"), ctypes.c_void_p()
    if loader.vkCreateInstance(
        ctypes.create_string_buffer(bytes([info.stype or 0]), info.size), None, ctypes.byref(instance)
    ):
        return
    for gpu in _listed(loader.vkEnumeratePhysicalDevices, 8, instance):
        properties = ctypes.create_string_buffer(registry().struct("VkPhysicalDeviceProperties").size)
        loader.vkGetPhysicalDeviceProperties(ctypes.c_void_p(int.from_bytes(gpu, "little")), properties)
        yield "device", *described("VkPhysicalDeviceProperties", properties.raw, "deviceName", "apiVersion")


def _probed(has_layer: bool) -> list[list[str]]:
    """Under our layer, but with no capture for it to reach."""
    if not has_vulkan_loader():
        return []
    with tempfile.TemporaryDirectory(prefix="vktrace-") as folder:
        environment = layer_environment(os.environ, Path(folder), None) if has_layer else None
        command = [sys.executable, "-P", "-u", "-m", __name__]
        try:
            said = subprocess.run(command, env=environment, capture_output=True, timeout=_SECONDS, check=False).stdout
        except subprocess.TimeoutExpired as error:
            said = error.stdout or b""
    return [fields for line in said.decode(errors="replace").splitlines() if len(fields := line.split("\t")) == 3]


def diagnose() -> Iterator[Diagnosis]:
    yield Diagnosis("Vulkan registry", "check", registry().version, "")
    if sys.platform == "linux":
        yield from _capture_and_replay()
    else:
        yield Diagnosis("Linux", "run, capture and replay", "", "capture with GFXReconstruct, and check its file")
    yield from _importing()


def _capture_and_replay() -> Iterator[Diagnosis]:
    has_layer = bool(built_file(LAYER_LIBRARY) and built_file(COLLECTOR_LIBRARY))
    answers = _probed(has_layer)
    loader = "".join(version for kind, _, version in answers if kind == "loader")
    layers = {name: version for kind, name, version in answers if kind == "layer"}
    devices = [f"{name}, Vulkan {version}" for kind, name, version in answers if kind == "device"]
    yield Diagnosis("Vulkan loader", "capture and replay", loader, "install it (Debian: libvulkan1)")
    yield Diagnosis(
        "devices",
        "capture and replay",
        "; ".join(f"{index}: {device}" for index, device in enumerate(devices)),
        "install your GPU's Vulkan driver, or one that needs no GPU (Debian: mesa-vulkan-drivers)",
    )
    is_hidden = has_layer and loader and LAYER_NAME not in layers
    in_the_way = obstacles(os.environ)
    why_hidden = " ".join(obstacle.message for obstacle in in_the_way if obstacle.shuts_out)
    yield Diagnosis(
        "capture layer",
        "capture",
        str(built_file(LAYER_LIBRARY)) if has_layer and not is_hidden else "",
        (why_hidden or _HIDDEN) if is_hidden else _REBUILD,
    )
    for obstacle in in_the_way:
        if not (is_hidden and obstacle.shuts_out):
            yield Diagnosis("loader settings", "capture, with a loader that is new enough", "", obstacle.message)
    yield Diagnosis("player", "replay", str(built_file("vktrace-player") or ""), _REBUILD)
    remedy = "install it (Debian: vulkan-validationlayers), or the Vulkan SDK"
    yield Diagnosis("validation layer", "replay --validate", layers.get(_VALIDATION, ""), remedy)


def _importing() -> Iterator[Diagnosis]:
    from vktrace.formats.importing.gfxr.native import is_built

    yield Diagnosis(".gfxr reader", "reading .gfxr files fast and whole", "built" * is_built(), _REBUILD)
    if is_built():
        return
    version = re.search(r"GFXReconstruct Version\s+(\S+)", said := converter.ask("--version") or "")
    yield Diagnosis(
        converter.PROGRAM, "reading .gfxr files", version[1] if version else said and "present", converter.REMEDY
    )


if __name__ == "__main__":
    for answer in _probe():
        print(*answer, sep="\t")
