"""What replay draws is what the program drew."""

import subprocess

import pytest
from PIL import Image

from support import VKTRACE, calls_of, info_of, programs, vktrace
from support.programs import LAVAPIPE
from vktrace.formats.writer import new_trace
from vktrace.replay.minimize.trimming import edited

FRAMES = range(1, 6)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """A folder with the trace and the program's own frames."""
    folder = tmp_path_factory.mktemp("drawn")
    picture = programs.compiled("tests/programs/picture.c", folder, "-lvulkan", "-lxcb")
    settings = [f"{name}={value}" for name, value in LAVAPIPE.items()]
    command = ["xvfb-run", "-a", "env", *settings, *VKTRACE, "capture", "-o", "picture.arrow", "--", picture]
    subprocess.run(command, cwd=folder, check=True, timeout=120)
    return folder


def assert_same_frames(drawn, trace, folder):
    done = vktrace("replay", trace, "--screenshots", "1-", "--screenshot-dir", folder, "--validate", env=LAVAPIPE)
    assert done.returncode == 0, done.stdout
    originals = [
        Image.frombytes("RGB", (64, 64), (drawn / f"frame_{n}.bgra").read_bytes(), "raw", "BGRX") for n in FRAMES
    ]
    assert len({original.tobytes() for original in originals}) == len(FRAMES)
    assert [Image.open(folder / f"frame_{n}.png").tobytes() for n in FRAMES] == [each.tobytes() for each in originals]


def test_every_pixel_is_the_same(drawn, tmp_path):
    assert_same_frames(drawn, drawn / "picture.arrow", tmp_path)


def as_on_a_discrete_gpu(values):
    """Three memory types, of which the program takes the second and the third; and its queue is of family 2."""
    if properties := values.get("pMemoryProperties"):
        properties |= {"memoryTypeCount": 3, "memoryTypes": [{"propertyFlags": flags} for flags in (1, 6, 14)]}
    if "memoryTypeIndex" in (info := values.get("pAllocateInfo") or {}):
        info["memoryTypeIndex"] = 1 + (info["allocationSize"] > 4096)
    if families := values.get("pQueueFamilyProperties"):
        values |= {"pQueueFamilyPropertyCount": 3, "pQueueFamilyProperties": [{"queueFlags": 4}] * 2 + families}
    created = values.get("pCreateInfo") or {}
    for owner in (values, created, *(created.get("pQueueCreateInfos") or ())):
        if "queueFamilyIndex" in owner:
            owner["queueFamilyIndex"] = 2


def test_with_other_memory_types_and_queue_families(drawn, tmp_path, trace):
    info = info_of(drawn / "picture.arrow")
    info.device = "a discrete GPU"
    with new_trace(trace, info) as writer:
        writer.write_calls(edited(call, as_on_a_discrete_gpu) for call in calls_of(drawn / "picture.arrow"))
    assert "memoryTypeIndex=2" in vktrace("dump", trace, "--command", "vkAllocateMemory").stdout
    assert_same_frames(drawn, trace, tmp_path)


def test_until_a_frame(drawn, tmp_path):
    options = ("--until", "frame:2", "--screenshots", "2,4", "--screenshot-dir", tmp_path)
    done = vktrace("replay", drawn / "picture.arrow", *options, env=LAVAPIPE)
    assert [path.name for path in tmp_path.iterdir()] == ["frame_2.png"]
    assert "frame 4 was not presented" in done.stdout


def test_after_a_round_trip_through_json(drawn, tmp_path, trace):
    lines = vktrace("dump", drawn / "picture.arrow", "--format", "jsonl").stdout
    vktrace("import", "-", "-o", trace, input=lines)
    assert calls_of(trace) == calls_of(drawn / "picture.arrow")
