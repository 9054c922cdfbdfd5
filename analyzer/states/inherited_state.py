"""What each secondary inherited, beside the state of the buffer that executes it."""

import re

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    FLAG,
    HANDLE,
    MOMENT,
    NUMBER,
    OF_A_CALL,
    WIDE,
    Columns,
    no_rows,
    only,
    prefixed,
    without,
)
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.repeated_arguments import Reader, with_decoded
from vktrace.analyzer.engine.window import Window, empty, member_of, stack, table
from vktrace.analyzer.objects.devices import inherits_all_state
from vktrace.analyzer.objects.lifetimes import key_of, with_facts
from vktrace.analyzer.objects.render_passes import with_difference
from vktrace.analyzer.objects.resources import allocations, views
from vktrace.analyzer.recordings.command_buffers import (
    CONTINUES,
    THE_RECORDING,
    begun_with,
    in_recordings,
    of_open_recordings,
    recorded,
)
from vktrace.analyzer.recordings.inheritance import (
    INHERITANCE,
    INHERITED_ATTACHMENT,
    heap_text,
    inherited,
    inputs_text,
    locations_text,
    with_inheritance,
)
from vktrace.analyzer.recordings.nesting import EXECUTE, links
from vktrace.analyzer.recordings.render_pass_instances import (
    attachments,
    instances,
    moments_of,
    recorded_calls,
    subpasses,
)
from vktrace.analyzer.recordings.scopes import Scope, active_scopes, in_scope, scopes
from vktrace.analyzer.states.executes import execute_calls, executes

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
_OF_VIEW: Columns = {
    "format": (NUMBER, "the VkFormat of the view"),
    "samples": (NUMBER, "the sample count of its image"),
    "external_format": (WIDE, "the Android external format of its image, or 0"),
}


def _when_set(*states: str) -> Columns:
    return {f"{name}_set": (MOMENT, "when the parent last set that") for name in states}


@table(
    columns={
        **THE_RECORDING,
        **OF_A_CALL,
        "value": (pl.String, "what it sets, in the words of INHERITANCE"),
        "tile_memory": (HANDLE, "the tile memory that it binds"),
    },
    commands=[*_SETTERS, _BEGIN_RESOLVE, _BIND_TILE_MEMORY],
)
def settings(window: Window) -> pl.DataFrame:
    """One row for each recorded command that sets state which a secondary can inherit."""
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


@table(
    columns={
        **only(execute_calls.columns, *_CALL),
        "in_pass": (FLAG, "the call is inside a render pass instance; if not, the columns after the next are null"),
        "nested": (FLAG, "that instance is one which the parent inherits"),
        **without(instances.columns | subpasses.columns, "recording"),
        **prefixed({name: INHERITANCE[f"inherited_{name}"] for name in (*_MAPPINGS, "resolving")}, "outer_"),
    },
    commands=[EXECUTE],
)
def calls_in_passes(window: Window) -> pl.DataFrame:
    """One row for each `vkCmdExecuteCommands` into an open recording, with the render pass instance around it."""
    calls = execute_calls(window).filter(col("parent").is_not_null())
    continues = col("parent_secondary") & begun_with(CONTINUES, "parent_flags")
    own = last_before(
        calls.filter(~continues).select(_CALL), instances(window).rename({"recording": "parent"}), "parent", "entered"
    )
    own = last_before(own, subpasses(window).rename({"recording": "parent"}), "parent", "subpass_start")
    own = own.with_columns(in_pass=(col("at") < col("left")).fill_null(False), nested=False)
    parts = [
        no_rows(calls_in_passes.columns),
        own.filter("in_pass"),
        own.filter(~col("in_pass")).select(*_CALL, "in_pass", "nested"),
    ]
    if not (nested := calls.filter(continues)).is_empty():
        parts.append(_inherited_passes(window, nested))
    return stack(parts)


@table(columns=only(executes.columns, *_ELEMENT) | without(inherited.columns, "args") | INHERITANCE, commands=[EXECUTE])
def inheritances(window: Window) -> pl.DataFrame:
    """One row for each execute and each inheritance among its secondaries, for which the first that has it stands."""
    found = (
        executes(window)
        .select(_ELEMENT)
        .join(inherited(window).select("recording", "alike"), on="recording", maintain_order="left")
    )
    firsts = found.filter(pl.struct("at", "alike").hash().is_first_distinct()).drop("alike")
    return with_inheritance(firsts.join(inherited(window), on="recording", maintain_order="left"))


@table(
    columns={
        **inheritances.columns,
        **calls_in_passes.columns,
        "difference": (pl.String, "what makes the inherited render pass incompatible with the current one"),
        "resolving": (FLAG, "the parent has begun a custom resolve"),
        "per_tile": (FLAG, "the parent has begun per-tile execution"),
        "locations": (pl.String, "the parent's mapping of attachment locations"),
        "inputs": (pl.String, "the parent's mapping of input attachment indices"),
        **_when_set("resolving", *_MAPPINGS),
    },
    commands=[EXECUTE],
)
def render_pass_pairs(window: Window) -> pl.DataFrame:
    """One row for each of the `inheritances`, beside the render pass instance that the call is in."""
    found = inheritances(window).join(calls_in_passes(window), on="at")
    found = with_difference(found, "pass_shape", "shape")
    states = {"resolving": pl.lit(False), "per_tile": pl.lit(False)} | dict.fromkeys(
        _MAPPINGS, pl.lit(locations_text(None))
    )
    if not settings.may_have_rows(window):
        found = stack([found, no_rows(_when_set("resolving", *_MAPPINGS))])
    else:
        for name, command in (_MAPPINGS | {"resolving": _BEGIN_RESOLVE}).items():
            found = _with_setting(window, found, command, name)
            is_set = (col(f"{name}_set") > col("entered")).fill_null(False)
            states[name] = is_set if name == "resolving" else pl.when(is_set).then(name).otherwise(states[name])
    if window.has_seen("vkCmdBeginPerTileExecutionQCOM"):
        states["per_tile"] = member_of("at", scopes_of_calls(window).filter(in_scope(Scope.PER_TILE))["at"])
    outer = {name: col(f"outer_{name}") for name in _MAPPINGS}
    outer |= {"resolving": col("outer_resolving") | states["resolving"], "per_tile": pl.lit(None)}
    return found.with_columns(
        pl.when("nested").then(outer[name]).otherwise(state).alias(name) for name, state in states.items()
    )


def _with_view(window: Window, rows: pl.DataFrame, prefix: str) -> pl.DataFrame:
    columns = list(_OF_VIEW)
    keyed = rows.with_columns(key=key_of("VkImageView", col(f"{prefix}view"), "parent_device"))
    return with_facts(window, keyed, views, *columns).drop("key").rename({name: prefix + name for name in columns})


def _listed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.explode("inherited_attachments", empty_as_null=False, keep_nulls=False).unnest("inherited_attachments")


@table(
    columns={
        **without(render_pass_pairs.columns, "inherited_attachments"),
        **INHERITED_ATTACHMENT,
        **without(attachments.columns, "recording"),
        "attached": (FLAG, "the render pass instance has this attachment"),
        **_OF_VIEW,
        **prefixed(_OF_VIEW, "resolve_"),
    },
    commands=[EXECUTE],
)
def attachment_pairs(window: Window) -> pl.DataFrame:
    """One row for each of the `render_pass_pairs` in dynamic rendering, and each attachment that both sides have."""
    found = render_pass_pairs(window).filter("dynamic", "inherited_rendering")
    if found.is_empty():
        return no_rows(attachment_pairs.columns)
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


@table(columns=execute_calls.columns | without(scopes.columns, "recording"), commands=[EXECUTE])
def scopes_of_calls(window: Window) -> pl.DataFrame:
    """One row for each `vkCmdExecuteCommands` and each scope that is active around it."""
    if not scopes.may_have_rows(window):
        return no_rows(scopes_of_calls.columns)
    return active_scopes(window, execute_calls(window).filter(col("parent").is_not_null()), "parent")


@table(columns=inheritances.columns | scopes_of_calls.columns, commands=[EXECUTE])
def scope_pairs(window: Window) -> pl.DataFrame:
    """One row for each of the `inheritances` and each scope that is active around the call."""
    if (active := scopes_of_calls(window)).is_empty():
        return no_rows(scope_pairs.columns)
    return inheritances(window).join(active, on="at")


@table(
    columns={
        **inheritances.columns,
        **only(execute_calls.columns, *_CALL),
        **dict.fromkeys(HEAPS, (pl.String, "the heap that the parent has bound")),
        **_when_set(*HEAPS),
    },
    commands=[EXECUTE],
)
def heap_pairs(window: Window) -> pl.DataFrame:
    """One row for each of the `inheritances`, if any has a descriptor heap."""
    found = inheritances(window)
    if found.is_empty() or all(found[f"inherited_{name}"].null_count() == found.height for name in HEAPS):
        return no_rows(heap_pairs.columns)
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


@table(
    columns={
        **render_pass_pairs.columns,
        "tile_memory": (HANDLE, "the tile memory that the parent has bound"),
        **_when_set("tile_memory"),
        "tile_size": (WIDE, "its size"),
        "inherited_tile_size": (WIDE, "the size of the tile memory that the secondary inherits"),
    },
    commands=[EXECUTE],
)
def tile_memory_pairs(window: Window) -> pl.DataFrame:
    """One row for each of the `render_pass_pairs` in a render pass instance, if tile memory is in use."""
    found = render_pass_pairs(window)
    if not window.has_seen(_BIND_TILE_MEMORY) and found["inherited_tile_memory"].null_count() == found.height:
        return no_rows(tile_memory_pairs.columns)
    found = _with_setting(
        window, found.filter("in_pass", ~col("nested")), _BIND_TILE_MEMORY, "tile_memory", "tile_memory"
    )
    for side in ("", "inherited_"):
        memory = col(f"{side}tile_memory").fill_null(0)
        found = with_facts(
            window, found.with_columns(key=key_of("VkDeviceMemory", memory, "parent_device")), allocations, "size"
        )
        found = found.with_columns(pl.when(memory != 0).then("size").otherwise(0).alias(f"{side}tile_size")).drop(
            "size", "key"
        )
    return found
