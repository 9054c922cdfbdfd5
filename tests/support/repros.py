"""Valid programs to minimize and export, and ways to do both inside the test's process."""

import os
import re
import subprocess

from support.program import RESETTABLE, Program
from support.programs import LAVAPIPE
from vktrace.analyzer.check import check_trace
from vktrace.formats.reader import TraceFile
from vktrace.replay.export import export

TRANSFERS = "VK_BUFFER_USAGE_TRANSFER_SRC_BIT|VK_BUFFER_USAGE_TRANSFER_DST_BIT"
UNDER_THE_LAYER = {"VK_INSTANCE_LAYERS": "VK_LAYER_KHRONOS_validation"}


def runnable(instance_extensions=(), **device):
    """A program that a driver can run. It was recorded on a GPU with a second queue family and other memory types."""
    p = Program()
    p.calls.clear()
    about = {"pApplicationInfo": {"apiVersion": 1 << 22 | 2 << 12}, "ppEnabledExtensionNames": instance_extensions}
    p.instance = p.vkCreateInstance(about)
    [p.gpu] = p.vkEnumeratePhysicalDevices(p.instance)
    families = [{"queueFlags": 4, "queueCount": 1}, {"queueFlags": 7, "queueCount": 1}]
    p.vkGetPhysicalDeviceQueueFamilyProperties(p.gpu, pQueueFamilyProperties=families)
    types = [{"propertyFlags": flags} for flags in (1, 1, 1, 6)]
    p.vkGetPhysicalDeviceMemoryProperties(p.gpu, {"memoryTypeCount": 4, "memoryTypes": types})
    queues = [{"queueFamilyIndex": family, "pQueuePriorities": [1.0]} for family in range(2)]
    p.device = p.vkCreateDevice(p.gpu, {"pQueueCreateInfos": queues, **device})
    p.queue, p.pool = p.vkGetDeviceQueue(p.device, 1), p.new_pool(RESETTABLE, family=1)
    return p


def mapped_buffer(p, usage=TRANSFERS, offset=0, **allocation):
    """Returns the buffer, which has 4096 bytes, and its memory."""
    memory = p.vkAllocateMemory(p.device, {"allocationSize": 65536, "memoryTypeIndex": 3, **allocation})
    buffer = p.vkCreateBuffer(p.device, {"size": 4096, "usage": usage})
    p.vkBindBufferMemory(p.device, buffer, memory, offset)
    return buffer, memory


def ids_in(path):
    with TraceFile(path) as trace:
        return [finding.id for finding in check_trace(trace).findings]


def exported(path):
    with TraceFile(path) as trace:
        return export(trace).source


def built(source, folder):
    (folder / "repro.c").write_text(source, encoding="utf-8")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, folder / "repro.c", "-o", folder / "repro", "-lvulkan"], check=True)
    return folder / "repro"


def layer_errors(program):
    """The IDs that the validation layer reports when the program runs on lavapipe."""
    done = subprocess.run([program], env=os.environ | LAVAPIPE | UNDER_THE_LAYER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(re.findall(r"Validation Error: \[ (\S+)", done.stdout + done.stderr))
