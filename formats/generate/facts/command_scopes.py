"""Where each command may be recorded: the registry's `renderpass`, `videocoding` and `cmdbufferlevel` attributes."""

from typing import Any


def facts(vk: Any) -> dict[str, list[str]]:
    """The commands under each restriction."""
    recorded = [command for command in vk.commands.values() if command.name.startswith("vkCmd")]
    return {
        "any": [each.name for each in recorded],
        "inside_render_pass": [each.name for each in recorded if each.renderPass.name == "INSIDE"],
        "outside_render_pass": [each.name for each in recorded if each.renderPass.name == "OUTSIDE"],
        "inside_video_coding": [each.name for each in recorded if each.videoCoding.name == "INSIDE"],
        # A command that lacks the attribute belongs outside.
        "outside_video_coding": [each.name for each in recorded if each.videoCoding.name in ("OUTSIDE", "NONE")],
        "primary_only": [each.name for each in recorded if not each.secondary],
    }
