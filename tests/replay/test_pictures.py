"""What replay draws is what the program drew."""

import subprocess

import pytest
from PIL import Image

from support import VKTRACE, calls_of, info_of, programs, vktrace
from support.programs import LAVAPIPE
from support.replays import replayed, wrapping
from vktrace.formats.writer import new_trace
from vktrace.replay.minimize.trimming import edited

FRAMES = range(1, 6)


def captured(name, folder):
    """Leaves the trace and the program's own frames in the folder."""
    program = programs.compiled(f"tests/programs/{name}.c", folder, "-lvulkan", "-lxcb")
    settings = [f"{name}={value}" for name, value in LAVAPIPE.items()]
    command = ["xvfb-run", "-a", "env", *settings, *VKTRACE, "capture", "-o", f"{name}.arrow", "--", program]
    subprocess.run(command, cwd=folder, check=True, timeout=120)
    return folder


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    return captured("picture", tmp_path_factory.mktemp("drawn"))


@pytest.fixture(scope="module")
def modern(tmp_path_factory):
    return captured("modern", tmp_path_factory.mktemp("modern"))


def assert_same_frames(drawn, trace, folder, env=LAVAPIPE, validate=True):
    """Returns what the user was told."""
    done, said = replayed(trace, env, screenshots=((1, 99),), screenshot_dir=folder, validate=validate)
    assert (done.failure, [message for message in done.messages if message.is_error]) == ("", [])
    originals = [
        Image.frombytes("RGB", (64, 64), (drawn / f"frame_{n}.bgra").read_bytes(), "raw", "BGRX") for n in FRAMES
    ]
    assert len({original.tobytes() for original in originals}) == len(FRAMES)
    assert [Image.open(folder / f"frame_{n}.png").tobytes() for n in FRAMES] == [each.tobytes() for each in originals]
    return said


def test_every_pixel_is_the_same(drawn, tmp_path):
    assert_same_frames(drawn, drawn / "picture.arrow", tmp_path)


def test_a_program_that_follows_addresses(modern, tmp_path):
    # Older validation layers wrongly want a push descriptor's set layout to be alive.
    said = assert_same_frames(modern, modern / "modern.arrow", tmp_path, validate=False)
    assert "device addresses are translated" in said
    assert len(Image.open(tmp_path / "frame_1.png").getcolors()) == 5


def test_on_a_device_that_lacks_what_the_program_draws_with(modern, tmp_path):
    lacks = {"LACKS": "VK_KHR_push_descriptor VK_EXT_multi_draw VK_EXT_extended_dynamic_state3"}
    said = assert_same_frames(
        modern, modern / "modern.arrow", tmp_path, wrapping("lesser_driver", LAVAPIPE, tmp_path) | lacks
    )
    assert all(word in said for word in ("push descriptors", "single draws", "baked", "VK_FORMAT_D32_SFLOAT_S8_UINT"))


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
