"""Compiles and runs the real Vulkan programs of the tests, the examples and the benchmarks."""

import json
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STALL, CRASH, KILL, HANG, LOSE_DEVICE, FAIL = range(1000, 1006)  # as in programs/requests.h

# Whatever GPUs the machine has, tests run on the one whose pictures are the same everywhere.
LAVAPIPE = {
    "VK_ICD_FILENAMES": ":".join(map(str, Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json"))),
    "NODEVICE_SELECT": "1",
}


def compiled(source, folder, *flags):
    """Shaders beside the source, with its name, become headers."""
    source, target = ROOT / source, folder / Path(source).stem
    for shader in (source.with_suffix(suffix) for suffix in (".vert", ".frag")):
        if shader.exists():
            variable, header = shader.name.replace(".", "_"), folder / f"{shader.name}.h"
            subprocess.run(["glslangValidator", "--quiet", "-V", "--vn", variable, shader, "-o", header], check=True)
    warnings = ("-Wall", "-Wextra", "-Werror", "-Wno-missing-field-initializers")
    subprocess.run(["cc", "-O2", *warnings, "-pthread", "-I", folder, source, "-o", target, *flags], check=True)
    return target


def null_driver(folder):
    """The environment that selects it."""
    library = compiled("tests/programs/null_driver.c", folder, "-shared", "-fPIC")
    manifest = {"file_format_version": "1.0.0", "ICD": {"library_path": str(library), "api_version": "1.3.0"}}
    (folder / "null_driver.json").write_text(json.dumps(manifest))
    return {"VK_ICD_FILENAMES": str(folder / "null_driver.json"), "NODEVICE_SELECT": "1"}
