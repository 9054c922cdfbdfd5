"""Other people's machines: their Pythons, kernels, launchers and loader settings."""

import json
import os
import signal
import subprocess
import sys

import pytest

from support import calls_of, info_of, vktrace
from vktrace.capture import process
from vktrace.capture.loader_settings import obstacles

RECENT_LOADER = {"LD_LIBRARY_PATH": "/usr/lib/chromium"}
VALIDATION = {
    "control": "on",
    "name": "VK_LAYER_KHRONOS_validation",
    "path": "/usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json",
    "treat_as_implicit_manifest": False,
}
OTHERS = {"control": "unordered_layer_location"}


def test_a_python_without_pidfd_open_and_memfd_create(probe, null_driver, trace):
    assert vktrace("capture", "-o", trace, "--", probe, env=null_driver, python="conda").returncode == 0
    assert calls_of(trace)[-1].command == "vkGetDeviceQueue"
    assert vktrace("replay", trace, env=null_driver, python="conda").returncode == 0


@pytest.mark.parametrize(
    "broken",
    [
        "vktrace.capture.recording.Process",
        "vktrace.capture.recording.Spool",
        "vktrace.capture.channel.Channel.collect",
    ],
)
def test_the_program_never_waits_for_a_capture_that_failed(scenarios, null_driver, trace, broken):
    program = scenarios, "pauses", 1_000_000
    done = vktrace("capture", "-o", trace, "--", *program, env=null_driver, input="", python=f"faulty:{broken}")
    assert (done.returncode, done.stdout) == (0, "waiting\nfinished\n")
    assert "a bug" in done.stderr


def test_a_game_that_starts_long_after_its_launcher_has_ended(probe, scenarios, null_driver, trace):
    launcher = f"{probe}; (sleep 3; {scenarios} draws 50) &"
    done = vktrace("capture", "-o", trace, "sh", "-c", launcher, env=null_driver)
    assert "waiting for sh (process" in done.stderr
    assert sum(call.command == "vkCmdDraw" for call in calls_of(trace)) == 50


def test_a_daemon_is_waited_for_only_as_long_as_asked(probe, null_driver, trace):
    launcher = f"{probe}; sleep 600 >/dev/null 2>&1 & echo $!"
    done = vktrace("capture", "--wait", "0.2", "-o", trace, "sh", "-c", launcher, env=null_driver)
    os.kill(int(done.stdout), signal.SIGKILL)
    assert f"no longer waiting for sleep (process {int(done.stdout)})" in done.stderr


def test_a_grandchild_that_leaves_through_exit_has_not_crashed(probe, null_driver, trace):
    vktrace("capture", "-o", trace, "sh", "-c", f"{probe} _exit; true", env=null_driver)
    assert not info_of(trace).died
    assert "_exit" in info_of(trace).ending or info_of(trace).ending == "exited with status 0"


@pytest.mark.parametrize("has_pidfd", [True, False])
@pytest.mark.parametrize(("ending", "status"), [("exit 3", 3), ("kill -KILL $$", -signal.SIGKILL)])
def test_the_end_of_a_process_is_seen_on_any_kernel(monkeypatch, has_pidfd, ending, status):
    if not has_pidfd:
        monkeypatch.setattr(process, "_open_pidfd", lambda _: -1)
    with subprocess.Popen(["sh", "-c", f"read _; {ending}"], stdin=subprocess.PIPE) as child:
        watched = process.Process(child.pid)
        assert not watched.has_ended()
        child.stdin.close()
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        assert (watched.has_ended(), watched.status()) == (True, status)
    assert watched.has_ended()
    watched.close()


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("/usr/lib/chromium/chromium --type=gpu-process --user-data-dir=/home/me/" + "x" * 600, "chromium"),
        ("Z:\\My Games\\Some Game.exe", "Some Game.exe"),
    ],
)
def test_the_name_of_a_program_that_rewrote_its_command_line(title, name):
    command = [title, "-S", "-c", "print(flush=True); input()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, executable=sys.executable, **pipes) as child:
        child.stdout.readline()
        assert process.program_name(child.pid) == name


def settings_file(home, settings):
    path = home / ".local/share/vulkan/loader_settings.d/vk_loader_settings.json"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps({"file_format_version": "1.0.0", **settings}))
    return path


def test_a_settings_file_that_shuts_the_layer_out_is_named(probe, null_driver, trace, tmp_path):
    path = settings_file(tmp_path, {"settings": {"layers": [VALIDATION | {"control": "off"}]}})
    env = null_driver | RECENT_LOADER | {"HOME": str(tmp_path), "XDG_DATA_HOME": "", "XDG_CONFIG_HOME": ""}
    said = vktrace("capture", "-o", trace, "--", probe, env=env).stderr
    assert str(path) in said.partition("no trace was written")[2]
    assert str(path) in vktrace("doctor", env=env).stdout
    path.write_text(path.read_text().replace("[", f"[{json.dumps(OTHERS)}, "))  # as the message advises
    assert "settings" not in vktrace("capture", "-o", trace, "--", probe, env=env).stderr.replace(str(tmp_path), "")
    assert calls_of(trace)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"settings": {"layers": [VALIDATION, OTHERS]}}, "puts VK_LAYER_KHRONOS_validation above"),
        ({"settings_array": [{"app_keys": ["/bin/game"], "layers": []}]}, "for /bin/game keeps vktrace's layer out"),
        ({"settings": {"layers": [VALIDATION | {"control": "auto"}, OTHERS, VALIDATION]}}, None),
        ({"settings": {"stderr_log": ["error"]}}, None),
        ({"settings": {"layers": 7}}, None),
    ],
)
def test_what_a_settings_file_does(tmp_path, settings, said):
    settings_file(tmp_path, settings)
    assert [said in obstacle.message for obstacle in obstacles({"HOME": str(tmp_path)})] == [True] * bool(said)


def test_flatpak_is_told_what_it_needs(trace, tmp_path):
    (tmp_path / "flatpak").symlink_to("/bin/true")
    assert "--share=ipc" in vktrace("capture", "-o", trace, "--", tmp_path / "flatpak", "run", "org.Game").stderr
