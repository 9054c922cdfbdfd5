"""Runs Debian's DDNet in its animated menu, where four threads record secondaries: headless, and with no network."""

import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from measure import VKTRACE, Command, Row, Setting, capturing, megabytes, output_of, run, under_gfxreconstruct

GAME = Path("/usr/games/DDNet")
SECONDS = 20
_SHADERS = Path("/usr/share/games/ddnet/data/shader/vulkan")
_SETTINGS = (
    "gfx_backend Vulkan; gfx_render_thread_count 4; gfx_fullscreen 0; gfx_screen_width 640; gfx_screen_height 480; "
    "snd_enable 0; cl_show_welcome 0; cl_menu_map winter_day"
)
# Each variant's name, and the macros that select it.
_VARIANTS = {
    "prim": "",
    "prim_textured": "TEXTURED",
    "prim3d": "",
    "prim3d_textured": "TEXTURED",
    "text": "",
    "tile": "",
    "tile_textured": "TILE_TEXTURED",
    "tile_border": "TILE_BORDER",
    "tile_border_textured": "TILE_BORDER TILE_TEXTURED",
    "tile_border_line": "TILE_BORDER_LINE",
    "tile_border_line_textured": "TILE_BORDER_LINE TILE_TEXTURED",
    "primex": "",
    "primex_rotationless": "ROTATIONLESS",
    "primex_tex": "TEXTURED",
    "primex_tex_rotationless": "TEXTURED ROTATIONLESS",
    "spritemulti": "",
    "spritemulti_push": "PUSH_CONST",
    "quad": "",
    "quad_textured": "QUAD_TEXTURED",
    "quad_push": "PUSH_CONST",
    "quad_push_textured": "PUSH_CONST QUAD_TEXTURED",
}


def prepared(home: Path) -> Command:
    """The command. Debian ships the shaders as GLSL only, and the game also looks for SPIR-V in its user folder."""
    folder = home / "ddnet/shader/vulkan"
    folder.mkdir(parents=True, exist_ok=True)
    for variant, macros in _VARIANTS.items():
        for stage in ("vert", "frag"):
            source, defines = _SHADERS / f"{variant.split('_')[0]}.{stage}", [f"-DTW_{m}" for m in macros.split()]
            target = folder / f"{variant}.{stage}.spv"
            subprocess.run(["glslangValidator", "--quiet", "-V", *defines, source, "-o", target], check=True)
    places = (f"{name}={home}" for name in ("HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"))
    return ["env", *places, "SDL_AUDIODRIVER=dummy", "timeout", "--preserve-status", SECONDS, GAME, _SETTINGS]


def offline(command: Command) -> Command:
    """The game looks for its servers when it starts, so it gets an empty network namespace."""
    return ["unshare", "--map-root-user", "--net", "xvfb-run", "-a", "-s", "-screen 0 800x600x24", *command]


def figures(setting: Setting) -> Iterator[Row]:
    folder, rounds = setting.folder, setting.rounds
    game, trace, gfxr = prepared(folder), folder / "ddnet.arrow", folder / "ddnet.gfxr"
    ours = peer = our_size = peer_size = 0.0
    for _ in range(rounds):
        run(offline(capturing(trace, *game)), statuses=[0, 143])
        run(offline(under_gfxreconstruct(gfxr, *game)), statuses=[0, 143])
        ours += json.loads(output_of(VKTRACE, "info", "--format", "json", trace))["frames"]
        peer += int(re.findall(r"Total frames: (\d+)", output_of("gfxrecon-info", gfxr))[0])
        our_size, peer_size = our_size + megabytes(trace) / rounds, peer_size + megabytes(gfxr) / rounds
    milliseconds = 1000 * SECONDS * rounds
    yield Row("DDNet: time of a frame", milliseconds / ours, milliseconds / peer, "ms", 1)
    yield Row("DDNet: trace size", our_size, peer_size, "MB", 1)
