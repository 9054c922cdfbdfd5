"""What each secondary inherited, beside the state of the buffer that executes it."""

import re

import polars as pl
from polars import col

from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.repeated_arguments import Reader, with_decoded
from vktrace.analyzer.engine.window import Window, empty, member_of, stack, table
from vktrace.analyzer.objects.devices import inherits_all_state
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import with_difference
from vktrace.analyzer.objects.resources import allocations, views
from vktrace.analyzer.recordings.command_buffers import (
    CONTINUES,
    begun_with,
    in_recordings,
    of_open_recordings,
    recorded,
)
from vktrace.analyzer.recordings.inheritance import heap_text, inherited, inputs_text, locations_text, with_inheritance
from vktrace.analyzer.recordings.nesting import links
from vktrace.analyzer.recordings.render_pass_instances import (
    attachments,
    instances,
    moments_of,
    recorded_calls,
    subpasses,
)
from vktrace.analyzer.recordings.scopes import Scope, active_scopes, in_scope, scopes
from vktrace.analyzer.states.executes import EXECUTE, execute_calls, executes

_CALL = ("at", "command", "parent", "parent_buffer", "parent_device", "features")
_ELEMENT = ("at", "index", "buffer", "recording", "flags")
_BEGIN_RESOLVE, _BIND_TILE_MEMORY = "vkCmdBeginCustomResolveEXT", "vkCmdBindTileMemoryQCOM"
HEAPS = {"sampler_heap": "vkCmdBindSamplerHeapEXT", "resource_heap": "vkCmdBindResourceHeapEXT"}
_WITHOUT_HEAPS = (
    r"vkCmd(BindDescriptor|PushDescriptorSet|SetDescriptorBufferOffsets|PushConstants)\w*"  # these unbind them
)

# The state that a command sets, as the text that `inheritance` makes of it.
_SETTERS: dict[str, Reader] = {
    "vkCmdSetRenderingAttachmentLocations": lambda values: {"value": locations_text(values["pLocationInfo"])},
    "vkCmdSetRenderingInputAttachmentIndices": lambda v: {"value": inputs_text(v["pInputAttachmentIndexInfo"])},
    **dict.fromkeys(HEAPS.values(), lambda values: {"value": heap_text(values["pBindInfo"])}),
}
_MAPPINGS = dict(zip(("locations", "inputs"), _SETTERS, strict=False))


@table(columns={}, commands=[*_SETTERS, _BEGIN_RESOLVE, _BIND_TILE_MEMORY])
def settings(window: Window) -> pl.DataFrame:
    """recording, at, command, value (text), tile_memory."""
    parts = [empty(recording=pl.Int64, value=pl.String, tile_memory=pl.UInt64), moments_of(window, (_BEGIN_RESOLVE,))]
    for name in window.among([*_SETTERS, _BIND_TILE_MEMORY]):
        calls = recorded_calls(window, name)
        if name in _SETTERS:
            found = with_decoded(
                calls.select("at", "command", "buffer", "args"), name, _SETTERS[name], {"value": pl.String}
            )
        else:
            found = calls.select("at", "command", "buffer", tile_memory="pTileMemoryBindInfo.memory")
        parts.append(in_recordings(window, found).drop("buffer", "device"))
    return window.with_earlier(settings, stack(parts))


settings.carry(of_open_recordings)


def _with_setting(window: Window, rows: pl.DataFrame, command: str, name: str, column: str = "value") -> pl.DataFrame:
    """Adds `name`, from the parent's last call of the command, and `{name}_set`: when that was."""
    found = settings(window).filter(col("command") == command)
    return last_before(
        rows, found.select(parent="recording", **{name: column, f"{name}_set": "at"}), "parent", f"{name}_set"
    )


def _inherited_passes(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """A secondary that continues a pass is inside the one that it says."""
    same = ("subpass", "rendering_flags", "view_mask", "colors", "tile_flags", "apron")
    return with_inheritance(calls.join(inherited(window), left_on="parent", right_on="recording")).select(
        *_CALL,
        *(col(f"inherited_{name}").alias(name) for name in same),
        *(col(f"inherited_{name}").alias(f"outer_{name}") for name in (*_MAPPINGS, "resolving")),
        in_pass=True,
        nested=True,
        entered="parent",
        dynamic=col("inherited_pass") == 0,
        render_pass="inherited_pass",
        framebuffer=col("inherited_framebuffer").replace(0, None),
        shape="pass_shape",
    )


@table(columns={}, commands=[EXECUTE])
def calls_in_passes(window: Window) -> pl.DataFrame:
    """The `execute_calls` into open recordings, with `in_pass` and then the columns of `instances` and `subpasses`.

    `nested`: the pass is one that the parent inherits.
    """
    calls = execute_calls(window).filter(col("parent").is_not_null())
    continues = col("parent_secondary") & begun_with(CONTINUES, "parent_flags")
    own = last_before(
        calls.filter(~continues).select(_CALL), instances(window).rename({"recording": "parent"}), "parent", "entered"
    )
    own = last_before(own, subpasses(window).rename({"recording": "parent"}), "parent", "subpass_start")
    own = own.with_columns(in_pass=(col("at") < col("left")).fill_null(False), nested=False)
    parts = [own.filter("in_pass"), own.filter(~col("in_pass")).select(*_CALL, "in_pass", "nested")]
    if not (nested := calls.filter(continues)).is_empty():
        parts.append(_inherited_passes(window, nested))
    return stack(parts)


@table(columns={}, commands=[EXECUTE])
def inheritances(window: Window) -> pl.DataFrame:
    """Of the secondaries in each call, the first of those that were begun alike, `with_inheritance`."""
    found = executes(window).select(_ELEMENT).join(inherited(window), on="recording", maintain_order="left")
    alike = ["at", "args", "inherited_pass", "inherited_framebuffer", "inherited_tile_memory", "pass_shape"]
    return with_inheritance(found.unique(alike, keep="first", maintain_order=True))


@table(columns={}, commands=[EXECUTE])
def surroundings(window: Window) -> pl.DataFrame:
    """The `inheritances` with their `calls_in_passes`, and: difference, resolving, locations, inputs, per_tile."""
    found = inheritances(window).join(calls_in_passes(window), on="at")
    found = with_difference(found, "pass_shape", "shape")
    states = {"resolving": pl.lit(False), "per_tile": pl.lit(False)} | dict.fromkeys(
        _MAPPINGS, pl.lit(locations_text(None))
    )
    if settings.may_have_rows(window):
        for name, command in (_MAPPINGS | {"resolving": _BEGIN_RESOLVE}).items():
            found = _with_setting(window, found, command, name)
            is_set = (col(f"{name}_set") > col("entered")).fill_null(False)
            states[name] = is_set if name == "resolving" else pl.when(is_set).then(name).otherwise(states[name])
    if window.has_seen("vkCmdBeginPerTileExecutionQCOM"):
        states["per_tile"] = member_of("at", scopes_of_calls(window).filter(in_scope(Scope.PER_TILE))["at"])
    outer = {name: col(f"outer_{name}") if f"outer_{name}" in found.columns else None for name in states}
    if (resolving := outer["resolving"]) is not None:
        outer["resolving"] = resolving | states["resolving"]
    return found.with_columns(
        pl.when("nested").then(outer[name]).otherwise(state).alias(name) for name, state in states.items()
    )


def _with_view(window: Window, rows: pl.DataFrame, prefix: str) -> pl.DataFrame:
    columns = ("format", "samples", "external_format")
    keyed = rows.with_columns(key=key_of("VkImageView", col(f"{prefix}view"), "parent_device"))
    return with_facts(window, keyed, views, *columns).drop("key").rename({name: prefix + name for name in columns})


def _listed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.explode("inherited_attachments", empty_as_null=False, keep_nulls=False).unnest("inherited_attachments")


@table(columns={}, commands=[EXECUTE])
def attachment_pairs(window: Window) -> pl.DataFrame:
    """The `surroundings` in dynamic rendering, once for each attachment that both sides have.

    aspect, slot, `inherited_` format, custom_format, attachment_samples; view, format, samples; `resolve_` the same.
    """
    found = surroundings(window).filter("dynamic", "inherited_rendering")
    if found.is_empty():
        return found
    found, on = _listed(found), ["entered", "aspect", "slot"]
    own = found.join(attachments(window).drop("recording"), on=on)
    parts = [_with_view(window, _with_view(window, own, "resolve_"), "").with_columns(attached=col("view") != 0)]
    if found["nested"].any():
        above = _listed(with_inheritance(inherited(window).filter(member_of("recording", found["entered"])))).select(
            *("aspect", "slot"),
            entered="recording",
            format="inherited_format",
            attached=col("inherited_format") != 0,
            samples=pl.coalesce("inherited_attachment_samples", "inherited_samples"),
        )
        parts.append(found.join(above, on=on))
    return stack(parts)


@table(columns={}, commands=[EXECUTE])
def scopes_of_calls(window: Window) -> pl.DataFrame:
    """The `execute_calls`, once for each of the `scopes` that is active."""
    if not scopes.may_have_rows(window):
        return pl.DataFrame()
    return active_scopes(window, execute_calls(window).filter(col("parent").is_not_null()), "parent")


@table(columns={}, commands=[EXECUTE])
def scope_pairs(window: Window) -> pl.DataFrame:
    """The `inheritances`, once for each of the `scopes` that is active."""
    if (active := scopes_of_calls(window)).is_empty():
        return active
    return inheritances(window).join(active, on="at")


@table(columns={}, commands=[EXECUTE])
def heap_pairs(window: Window) -> pl.DataFrame:
    """The `inheritances`, with the parent's sampler_heap and resource_heap, and when each was `_set`."""
    found = inheritances(window)
    if found.is_empty() or all(found[f"inherited_{name}"].null_count() == found.height for name in HEAPS):
        return pl.DataFrame()
    found = found.join(calls_in_passes(window).filter(~inherits_all_state).select(_CALL), on="at")
    others = [name for name in window.commands if re.fullmatch(_WITHOUT_HEAPS, name)]
    displaced = recorded(window).filter(col("command").is_in(others)).select(parent="recording", lost="last")
    begun = with_inheritance(inherited(window))
    earlier = (
        links(window)
        .filter(member_of("parent", found["parent"]))
        .join(begun, left_on="child", right_on="recording", how="left")
    )
    for name, command in HEAPS.items():
        found = found.join(begun.select(parent="recording", given=f"inherited_{name}"), on="parent", how="left")
        # A heap stays bound across a call only if every secondary of that call inherits it.
        losses = earlier.filter(col(f"inherited_{name}").is_null()).select("parent", lost="linked")
        found = last_before(_with_setting(window, found, command, name), stack([losses, displaced]), "parent", "lost")
        stands = col("lost").fill_null(-1) < pl.coalesce(f"{name}_set", "parent")
        found = found.with_columns(pl.when(stands).then(pl.coalesce(name, "given")).alias(name)).drop("given", "lost")
    return found


@table(columns={}, commands=[EXECUTE])
def tile_memory_pairs(window: Window) -> pl.DataFrame:
    """The `surroundings` in a pass, with the sizes of the tile memory on both sides: tile_size, inherited_tile_size."""
    found = surroundings(window)
    if not window.has_seen(_BIND_TILE_MEMORY) and found["inherited_tile_memory"].null_count() == found.height:
        return pl.DataFrame()
    found = _with_setting(
        window, found.filter("in_pass", ~col("nested")), _BIND_TILE_MEMORY, "tile_memory", "tile_memory"
    )
    for side in ("", "inherited_"):
        memory = col(f"{side}tile_memory").fill_null(0)
        found = with_facts(
            window, found.with_columns(key=key_of("VkDeviceMemory", memory, "parent_device")), allocations, "size"
        )
        found = found.with_columns(pl.when(memory != 0).then("size").otherwise(0).alias(f"{side}tile_size")).drop(
            "size"
        )
    return found
