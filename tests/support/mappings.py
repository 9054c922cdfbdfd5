"""Builds and captures the programs that share mapped memory with a device, and follows their traces."""

import json
import subprocess
import zlib
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from support import ROOT, calls_of, info_of, programs, vktrace
from vktrace.formats.decode import decode


@cache
def _shaders(folder):
    for name in ("by_descriptor", "by_address", "by_stored_address", "only_reads"):
        options = "--quiet", "-V", "--target-env", "vulkan1.2", f"-D{name.upper()}", "--vn", name
        source = ROOT / "tests/programs/mapped.comp"
        subprocess.run(["glslangValidator", *options, source, "-o", folder / f"{name}.h"], check=True)


@cache
def program(name, folder):
    _shaders(folder)
    return programs.compiled(f"tests/programs/{name}.c", folder, "-O0", "-rdynamic", "-lvulkan")


@cache
def copying_driver(folder):
    """The environment that selects it."""
    library = programs.compiled("tests/programs/copying_driver.c", folder, "-O0", "-shared", "-fPIC")
    manifest = folder / "copying_driver.json"
    driver = {"library_path": str(library), "api_version": "1.3.0"}
    manifest.write_text(json.dumps({"file_format_version": "1.0.0", "ICD": driver}))
    return {"VK_ICD_FILENAMES": str(manifest), "NODEVICE_SELECT": "1"}


class Run(NamedTuple):
    path: object
    calls: list
    losses: dict
    checksums: dict  # what the program found in some allocations in the end, by their handles

    @property
    def stored_bytes(self):
        return sum(len(write.bytes) for call in self.calls for write in call.memory)

    def named(self, command):
        return [decode(call) for call in self.calls if call.command == command]


def capture_each(executable, scenarios, folder, env, options=()):
    """Captures each scenario as a process of one script. Returns their runs by name, and what vktrace said."""
    script = " && ".join(f"{executable} {name} > {name}.txt" for name in scenarios)
    folder.mkdir(exist_ok=True)
    done = vktrace("capture", "--stacks", "none", *options, "-o", "all.arrow", "sh", "-c", script, env=env, cwd=folder)
    assert done.returncode == 0, done.stderr
    runs = {}
    for path in folder.glob("*.arrow"):
        info = info_of(path)
        name = info.command_line.split()[-1]
        reported = (line.split() for line in (folder / f"{name}.txt").read_text().splitlines())
        runs[name] = Run(path, calls_of(path), info.losses, {int(memory, 16): int(value) for memory, value in reported})
    assert set(runs) == set(scenarios)
    return runs, done.stderr


def followed_checksums(run):
    """The same checksums, from the trace alone: its writes, and the fills and copies that it submits."""
    memories, places, sizes, recorded = {}, {}, {}, defaultdict(list)

    def view(buffer, offset, size):
        memory, start = places[buffer]
        return memoryview(memories[memory])[start : start + sizes[buffer]][offset:][:size]

    def execute(command, values):
        if command == "vkCmdFillBuffer":
            target = view(values["dstBuffer"], values["dstOffset"], values["size"])
            target[:] = values["data"].to_bytes(4, "little") * (len(target) // 4)
        for region in values.get("pRegions", ()):
            source = view(values["srcBuffer"], region["srcOffset"], region["size"])
            view(values["dstBuffer"], region["dstOffset"], region["size"])[:] = source

    for call in run.calls:
        for write in call.memory:
            memories[write.memory][write.offset : write.offset + len(write.bytes)] = write.bytes
        match call.command:
            case "vkAllocateMemory":
                values = decode(call)
                memories[values["pMemory"]] = bytearray(values["pAllocateInfo"]["allocationSize"])
            case "vkCreateBuffer":
                values = decode(call)
                sizes[values["pBuffer"]] = values["pCreateInfo"]["size"]
            case "vkBindBufferMemory":
                values = decode(call)
                places[values["buffer"]] = values["memory"], values["memoryOffset"]
            case "vkBeginCommandBuffer":
                recorded[call.handle].clear()
            case "vkCmdFillBuffer" | "vkCmdCopyBuffer":
                recorded[call.handle].append((call.command, decode(call)))
            case "vkQueueSubmit":
                for step in recorded[decode(call)["pSubmits"][0]["pCommandBuffers"][0]]:
                    execute(*step)
    return {memory: zlib.adler32(memories[memory]) for memory in run.checksums}
