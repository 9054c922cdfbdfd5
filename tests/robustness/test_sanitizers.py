"""The C, built with AddressSanitizer and with ThreadSanitizer."""

import os
import subprocess
import sys
from pathlib import Path
from random import Random

from support import ROOT, SAMPLES, calls_of, damage, programs
from support.program import Program

TRACES = int(os.environ.get("VKTRACE_TEST_DAMAGED", "200")) // 10

# Makes the package find the sanitized libraries before its own.
WITH_BUILD = "import sys, vktrace; vktrace.__path__ = [sys.argv.pop(1), *vktrace.__path__]; import vktrace.__main__"


def build(folder, sanitizers, *targets):
    cmake = Path(sys.executable).with_name("cmake")
    flags = f"-DCMAKE_C_FLAGS=-fsanitize={sanitizers} -fno-sanitize=alignment -fno-sanitize-recover=all -g1"
    configure = [cmake, "-S", ROOT, "-B", folder / "build", flags, f"-DPython_EXECUTABLE={sys.executable}"]
    for command in (configure, [cmake, "--build", folder / "build", "--target", *targets]):
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    (folder / "_built").mkdir()
    for made in [*folder.glob("build/capture/*.so"), *folder.glob("build/replay/vktrace-player")]:
        made.rename(folder / "_built" / made.name)
    return folder


def run(folder, *arguments, env):
    # The sanitizers of older compilers cannot cope with the address randomization of newer kernels.
    command = ["setarch", "-R", sys.executable, "-P", "-c", WITH_BUILD, folder, *map(str, arguments)]
    env = os.environ | env | {"ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1"}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300, check=False)
    assert not any(word in done.stderr for word in ("Sanitizer", "runtime error", "Traceback")), done.stderr
    return done


def test_memory(tmp_path, null_driver, trace):
    folder = build(tmp_path, "address,undefined", "all")
    scenarios = programs.compiled("tests/programs/scenarios.c", tmp_path, "-fsanitize=address", "-lvulkan")
    library = subprocess.run(["cc", "-print-file-name=libasan.so"], capture_output=True, text=True, check=True).stdout
    for scenario in ("threads 20000", "ignored_pointers", "arrays", "mapped 8", "two_instances", "unknown_struct"):
        arguments = "capture", "--force", "-o", trace, "--", scenarios, *scenario.split()
        assert run(folder, *arguments, env=null_driver | {"LD_PRELOAD": library.strip()}).returncode == 0
        assert run(folder, "replay", trace, env=null_driver).returncode == 0
    statuses = set()
    for seed in range(TRACES):
        program = Program()
        program.calls = calls_of(SAMPLES / "pending.arrow")
        damage.damaged_calls(Random(seed), trace, program if seed % 2 else None)
        statuses.add(run(folder, "replay", trace, env=null_driver).returncode)
    assert statuses >= {0, 2}


def test_threads(tmp_path, null_driver, trace):
    folder = build(tmp_path, "thread", "vktrace_layer")
    scenarios = programs.compiled("tests/programs/scenarios.c", tmp_path, "-fsanitize=thread", "-lvulkan")
    assert run(folder, "capture", "-o", trace, "--", scenarios, "threads", 20_000, env=null_driver).returncode == 0
    assert sum(call.command == "vkCmdDraw" for call in calls_of(trace)) == 8 * 20_000
