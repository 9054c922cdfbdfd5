"""The reader of .gfxr files, built with the sanitizers, on damaged files."""

import json
import os
import subprocess
import sys
from pathlib import Path

from support import ROOT
from vktrace.formats.generate.c_source import api_header, tables_source
from vktrace.formats.generate.gfxr_source import gfxr_tables_source
from vktrace.formats.registry import registry

FILES = int(os.environ.get("VKTRACE_TEST_DAMAGED", "200"))
REAL_CAPTURES = sorted(Path(folder).glob("*.gfxr")) if (folder := os.environ.get("VKTRACE_TEST_CAPTURES")) else []

# Makes the package find the sanitized library before its own.
WITH_BUILD = (
    "import sys, vktrace; vktrace.__path__ = [sys.argv[1], *vktrace.__path__];"
    "from support import gfxr_damage; gfxr_damage.main(*sys.argv[1:])"
)


def build(folder):
    """As strict ISO C, since the reader must also build with MSVC."""
    sources = {"vk_api.h": api_header, "vk_tables.c": tables_source, "gfxr_tables.c": gfxr_tables_source}
    for name, source in sources.items():
        (folder / name).write_text(source(registry()))
    native = ROOT / "formats/native"
    compiler = ["cc", "-std=c11", "-pedantic-errors", "-U__linux__", "-fPIC", "-I", folder, "-I", native]
    subprocess.run([*compiler, "-c", "vk_tables.c", "gfxr_tables.c"], cwd=folder, check=True)
    (folder / "_built").mkdir()
    sanitized = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1", *native.rglob("*.c")]
    linked = ["vk_tables.o", "gfxr_tables.o", "-shared", "-o", "_built/vktrace_gfxr.so"]
    subprocess.run([*compiler, *sanitized, *linked], cwd=folder, check=True)


def test_damaged_captures(tmp_path):
    build(tmp_path)
    libraries = [subprocess.getoutput(f"cc -print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
    env = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",
        "PYTHONPATH": str(ROOT / "tests"),
    }
    # The sanitizers of older compilers cannot cope with the address randomization of newer kernels.
    command = ["setarch", "-R", sys.executable, "-P", "-c", WITH_BUILD, tmp_path, str(FILES), *REAL_CAPTURES]
    done = subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=300 + FILES)
    assert done.returncode == 0, done.stderr[done.stderr.rfind("seed ") :]
    print(done.stdout)
    assert set(json.loads(done.stdout)) == {"whole", "in part", "refused"}
