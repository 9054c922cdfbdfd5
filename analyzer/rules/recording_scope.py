"""Where a command may be recorded: its render pass and video coding scope, its level, its pool, and inline or not."""

from collections.abc import Collection

import polars as pl
from polars import col

from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.devices import enabled
from vktrace.analyzer.recordings.command_buffers import CONTINUES, begun_with
from vktrace.analyzer.recordings.nesting import EXECUTE
from vktrace.analyzer.rules.base import Check, Rule, Why, rule
from vktrace.analyzer.rules.lifecycle import BUFFER, RECORDING_RULE
from vktrace.analyzer.states.misplaced_commands import Place, forbidden, misplaced_commands
from vktrace.formats.built import registry_facts

_GRAPHICS, _COMPUTE, _TRANSFER = 1, 2, 4  # VkQueueFlagBits
# vkCmdExecuteCommands has rules of its own for all of this.
_COMMANDS = {kind: set(names) - {EXECUTE} for kind, names in registry_facts("command_scopes").items()}

continues = col("secondary") & begun_with(CONTINUES)


def _how_it_got_to(place: Place, advice: str | None) -> Why:
    def why(story: Story) -> None:
        row, cause = story.row, place.cause
        if place.cause_at == "since" and row["since"] == row["recording"]:
            how = "with" if row["in_pass"] else "without"
            cause = f"was begun {how} RENDER_PASS_CONTINUE" if row["secondary"] else "was begun"
        story.tell(row[place.cause_at], f"{BUFFER} {cause}", row["recording"])
        story.fix = advice

    return why


def _message(place: Place) -> str:
    return f"a command is recorded into {BUFFER} {place.words}"


def _also(place: Place, commands: Collection[str], advice: str, doubt: str = "") -> Check:
    when = forbidden(place, commands)
    return Check(misplaced_commands, when, _message(place), _how_it_got_to(place, advice), doubt=doubt)


def place_rule(
    id: str,
    title: str,
    place: Place,
    commands: Collection[str],
    fix: str,
    *,
    advice: str | None = None,
    doubt: str = "",
    proven: pl.Expr | None = None,
    notes: str = "",
) -> Rule:
    """Forbids these commands at the place. `advice` replaces the fix in a finding."""
    return rule(
        f"VUID-{id}",
        title,
        on=misplaced_commands,
        when=forbidden(place, commands),
        message=_message(place),
        fix=fix,
        why=_how_it_got_to(place, advice),
        doubt=doubt,
        proven=proven,
        notes=notes,
    )


_ENTER = "Begin a render pass first. A secondary that runs inside one must be begun with RENDER_PASS_CONTINUE."
_LEAVE = "End the render pass first, or record the command before it begins."
_INSIDE = Place("inside a render pass instance", col("in_pass"), blames="entered")
place_rule(
    "vkCmd*-renderpass",
    "A command must be recorded inside a render pass instance, or outside one, as the specification says of it.",
    Place("outside a render pass instance", ~col("in_pass"), "left its last render pass instance", blames="since"),
    _COMMANDS["inside_render_pass"],
    "Draw inside a render pass instance. Copy, clear images, reset queries and begin the next pass outside.",
    advice=_ENTER,
).also(_also(_INSIDE, _COMMANDS["outside_render_pass"], _LEAVE))

place_rule(
    "vkCmd*-videocoding",
    "A command must be recorded inside a video coding scope, or outside one, as the specification says of it.",
    Place("outside a video coding scope", col("video").is_null(), "was begun", "recording"),
    _COMMANDS["inside_video_coding"],
    "Record video commands, and no other work, between vkCmdBeginVideoCodingKHR and vkCmdEndVideoCodingKHR.",
).also(
    _also(
        Place("inside a video coding scope", col("video").is_not_null(), "began the scope", "video", blames="video"),
        _COMMANDS["outside_video_coding"],
        "Call vkCmdEndVideoCodingKHR first.",
    )
)

place_rule(
    "vkCmd*-bufferlevel",
    "A command that is for primaries must not be recorded into a secondary.",
    Place("that only a primary may hold", col("secondary"), "was allocated at the secondary level", "allocated"),
    _COMMANDS["primary_only"],
    "Record it into the primary, before or after vkCmdExecuteCommands.",
)

# A family for graphics or compute can transfer, whether or not it says so.
_family = col("queue_flags")
_supported = pl.when(_family & (_GRAPHICS | _COMPUTE) != 0).then(_family | _TRANSFER).otherwise(_family)
_reported_at_begin = continues & (_family & _GRAPHICS == 0)
place_rule(
    "vkCmd*-commandBuffer-cmdpool",
    "The queue family of a command buffer's pool must support each command that is recorded into it.",
    Place(
        "that needs one of {needs:VkQueueFlagBits}, and queue family {family} has {queue_flags:VkQueueFlagBits}",
        (_supported & col("needs") == 0) & ~_reported_at_begin,
        "was allocated from {pool:VkCommandPool}, of queue family {family}",
        "allocated",
    ),
    _COMMANDS["any"],
    "Allocate the command buffer from a pool of a family that can do this work, and submit it to that family.",
    notes="Checked if the program asked for the properties of the queue families.",
)

# These end the subpass, or set state that the specification compares with what a secondary inherits.
_BESIDE_SECONDARIES = (
    *("vkCmdNextSubpass", "vkCmdEndRender", "vkCmdBeginCustomResolve", "vkCmdSetRendering"),
    *("vkCmdBeginPerTileExecution", "vkCmdEndPerTileExecution"),
)
_INLINE = {name for name in _COMMANDS["any"] if not name.startswith(_BESIDE_SECONDARIES)}
_INLINE -= _COMMANDS["outside_render_pass"]
_DRAWS = {name for name in _INLINE if name.startswith(("vkCmdDraw", "vkCmdExecuteGeneratedCommands"))}
_LABELS = {name for name in _INLINE if "DebugUtilsLabel" in name or "DebugMarker" in name}
_TO_SECONDARY = (
    "Record the command into a secondary, or before the pass. With maintenance7 or nestedCommandBuffer, "
    "the contents can be declared as both inline and secondaries."
)
_AMONG_SECONDARIES = "inline, in a subpass or rendering whose contents are secondaries"
_only_secondaries, _dynamic, _nesting = col("only_secondaries"), col("dynamic"), enabled("nestedCommandBuffer")

place_rule(
    "vkCmd*-flags-10582",
    "A draw must not be recorded inline into dynamic rendering whose contents are secondaries.",
    Place(_AMONG_SECONDARIES, _only_secondaries & _dynamic),
    _DRAWS,
    _TO_SECONDARY,
    doubt="With nestedCommandBuffer, the specification allows this in one place and forbids it in another.",
    proven=~_nesting,
)
# For the rest the specification has no ID, and the validation layer uses that of the recording state.
_excluded = _only_secondaries & (~_dynamic | ~_nesting)
_has_own_id = _dynamic & col("command").is_in(list(_DRAWS))
RECORDING_RULE.also(_also(Place(_AMONG_SECONDARIES, _excluded & ~_has_own_id), _INLINE - _LABELS, _TO_SECONDARY))
RECORDING_RULE.also(
    _also(Place(_AMONG_SECONDARIES, _excluded), _LABELS, _TO_SECONDARY, "Only tools see a label, and many accept this.")
)
