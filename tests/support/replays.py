"""Replays in the test's own process, on drivers that wrap others."""

import json
import os
from pathlib import Path
from unittest.mock import patch

from support import programs
from support.program import Program
from vktrace.formats.reader import TraceFile
from vktrace.replay.session import Options, replay

VULKAN_1_2, VULKAN_1_3 = 1 << 22 | 2 << 12, 1 << 22 | 3 << 12


def wrapping(name, driver, folder):
    """The environment that selects the driver of `tests/programs/NAME.c`, around the one that `driver` selects."""
    manifest = json.loads(Path(driver["VK_ICD_FILENAMES"].split(":")[0]).read_text())
    wrapped = manifest["ICD"]["library_path"]
    manifest["ICD"]["library_path"] = str(programs.compiled(f"tests/programs/{name}.c", folder, "-shared", "-fPIC"))
    (folder / f"{name}.json").write_text(json.dumps(manifest))
    return driver | {"VK_ICD_FILENAMES": str(folder / f"{name}.json"), "WRAPPED_DRIVER": wrapped}


def with_queues(api_version=VULKAN_1_2, instance_extensions=(), **device):
    """A program whose device has the queues that it then asks for."""
    p = Program()
    p.calls.clear()
    application = {"apiVersion": api_version}
    p.instance = p.vkCreateInstance({"pApplicationInfo": application, "ppEnabledExtensionNames": instance_extensions})
    [p.gpu] = p.vkEnumeratePhysicalDevices(p.instance)
    p.vkGetPhysicalDeviceQueueFamilyProperties(p.gpu, pQueueFamilyProperties=[{"queueFlags": 7, "queueCount": 1}])
    p.device = p.vkCreateDevice(p.gpu, {"pQueueCreateInfos": [{"pQueuePriorities": [1.0]}], **device})
    p.queue, p.pool = p.vkGetDeviceQueue(p.device), p.new_pool()
    return p


def replayed(path, env, **options):
    """The result, and all that the user was told."""
    said = []
    with patch.dict(os.environ, env), TraceFile(path) as trace:
        return replay(trace, Options(**options), said.append, lambda *_: None), "\n".join(said)
