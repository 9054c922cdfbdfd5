"""Calls that were inside one externally synchronized object at the same time. Command pools have their own module.

Two accesses conflict if one needs the object for itself. Only a call during which another was entered can be the
earlier of two, so the search starts from those.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import (
    COMMAND,
    MOMENT,
    OF_A_CALL,
    THREAD,
    only,
)
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import call_of, entry, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_sets import POOL_ENDS, with_set_facts
from vktrace.analyzer.objects.dispatchables import dispatchables, has_several_devices, is_of_type
from vktrace.analyzer.objects.lifetimes import births, type_literal
from vktrace.analyzer.objects.named_handles import calls_naming
from vktrace.analyzer.recordings.command_buffers import buffers
from vktrace.analyzer.recordings.concurrent_calls import overlaps
from vktrace.analyzer.recordings.external_sync import (
    ACCESS,
    OF_ALL_CHILDREN,
    accesses_of,
    destroys,
    named_by,
    special_accesses,
    with_exceptions,
)

# The state of a command buffer or a descriptor set says what other calls may do once these have been entered.
_SETTLED_AT_ENTRY = (
    *("vkQueueSubmit", "vkQueueSubmit2", "vkCmdExecuteCommands", "vkFreeCommandBuffers", "vkFreeDescriptorSets"),
)
_ONLY_IN_DECODED_CALLS = ("VkCommandBuffer", "VkCommandPool", "VkQueue", "VkFence", "VkSemaphore", "VkSwapchainKHR")
_BY_NUMBER = (entry(col("call")).alias("at"), command)


def _through_their_pools(window: Window, accesses: pl.DataFrame) -> pl.DataFrame:
    """A call on a descriptor set keeps its pool from being reset."""
    may_meet_one = bool(window.among(POOL_ENDS)) | (col("done") >= window.end)
    sets = accesses.filter(is_of_type("VkDescriptorSet"), may_meet_one)
    if sets.is_empty():
        return sets
    found = with_set_facts(window, sets.with_columns(device=_device_of_owner(window)), "pool")
    pool = {"type": type_literal("VkDescriptorPool"), "object": col("pool")}
    return found.with_columns(**pool, sole=False, tolerant=True).drop("device", "pool")


def _device_of_owner(window: Window) -> pl.Expr:
    queues = dispatchables(window).filter(is_of_type("VkQueue")).select("born", owner="object", device="parent")
    owners = stack([queues, buffers(window).select("device", born="allocated", owner="buffer")])
    owners = owners.sort("born").unique("owner", keep="last")
    return col("owner").replace(owners["owner"], owners["device"])


@table(columns=ACCESS | {"done": (MOMENT, "the call's return, or NEVER"), "thread": (THREAD, "its thread")})
def _running(window: Window) -> pl.DataFrame:
    """One row for each access by a call during which another call was entered."""
    calls = window.chunk.interrupted
    if calls.is_empty() or not window.trace.info.timing:
        return window.with_earlier(_running, _running.no_rows)
    named = named_by(calls).filter(
        ~(command.is_in(_SETTLED_AT_ENTRY) & is_of_type("VkCommandBuffer", "VkDescriptorSet"))
    )
    # Two calls on one command buffer meet in its pool. What is left to find is a use of it before its end has returned.
    owned = calls.filter(~command.cat.starts_with("vkCmd"), command != "vkBeginCommandBuffer")
    found = stack([accesses_of(named, owned.select("at", "command", owner="handle")), special_accesses(window)])
    found = with_exceptions(window, found.join(calls.select("at", "done", "thread"), on="at"))
    return window.with_earlier(_running, stack([found, _through_their_pools(window, found)]))


@_running.carry
def _(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    if (running := running.filter(col("done") >= window.end)).is_empty():
        return running
    return _until_reuse(window, running)


def _until_reuse(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    """Another thread may be given the same handle for a new object before a destroy has returned."""
    if not running.select(destroys.any()).item():
        return running
    new = stack(table(window).select("type", "object", "born") for table in (births, dispatchables))
    found = first_after(running, new, ["type", "object"], "born")
    reused = pl.when(destroys).then("born")
    return found.with_columns(done=pl.min_horizontal("done", reused)).drop("born")


def _entering(window: Window, running: pl.DataFrame) -> pl.DataFrame:
    """This window's accesses that could conflict with the `running` ones."""
    handles, held = running["object"].unique(), running.filter("sole")
    spans = running.select("at", "done").sort("at")
    latest_return = pl.lit(pl.concat([pl.Series([-1], dtype=MOMENT), spans["done"].cum_max()]))
    busy_until = latest_return.gather(pl.lit(spans["at"]).search_sorted(col("at"), "left"))
    decoded = window.chunk.decoded.filter(col("at") < busy_until)
    named = [named_by(decoded).filter(member_of("object", handles))]
    # The calls that are not decoded are too many to look at, unless one of the two needs the object for itself.
    if not (wanted := held.filter(~is_of_type(*_ONLY_IN_DECODED_CALLS))["object"]).is_empty():
        named.append(
            calls_naming(window, wanted, during=held).select(*_BY_NUMBER, "type", owner="buffer", object="handle")
        )
    if not (sets := running.filter(is_of_type("VkDescriptorSet"))["object"]).is_empty():
        updated = window.extracted(descriptor_calls.updated).filter(member_of("object", sets))
        freed = window.extracted(descriptor_calls.freed).filter(member_of("object", sets))
        changed = stack([updated, freed.with_columns(command=pl.lit(descriptor_calls.FREE, COMMAND))])
        named.append(changed.select(*_BY_NUMBER, "object", type=type_literal("VkDescriptorSet"), owner="device"))
    # What a call on a command buffer does to another on the same one is found in their pool.
    owners = held.filter(command != "vkEndCommandBuffer")["object"]
    may_be_sole = command.is_in(
        [name for name in window.commands if name.startswith("vkQueue") or name in OF_ALL_CHILDREN]
    )
    calls = [
        decoded.filter(member_of("handle", owners) | may_be_sole).select("at", "command", owner="handle"),
        window.chunk.bursts.filter(member_of("buffer", owners)).select("at", "command", owner="buffer"),
    ]
    return stack([accesses_of(stack(named), stack(calls)), special_accesses(window)])


def _during(entering: pl.DataFrame, running: pl.DataFrame) -> pl.DataFrame:
    """The accesses that were entered during a `running` one to their object, with the one of those that ends last."""
    running = running.sort("at").filter(col("done") == col("done").cum_max().over("key"))
    earlier = running.select("key", "done", other="at", other_command="command", other_thread="thread")
    return last_before(entering, earlier, "key", "other").filter(col("at") < col("done"))


@table(
    columns={
        **OF_A_CALL,
        **only(ACCESS, "type", "object"),
        "thread": (THREAD, "the call's thread"),
        "other": (MOMENT, "entry of the call that was still running"),
        "other_command": (COMMAND, "its command"),
        "other_thread": (THREAD, "its thread"),
    }
)
def conflicting_accesses(window: Window) -> pl.DataFrame:
    """One row for each call that entered an object while another thread was in it, unless `overlaps` has that call."""
    if (running := _running(window)).is_empty():
        return conflicting_accesses.no_rows
    # Two devices may have the same handle for different objects.
    of_instance = is_of_type("VkSurfaceKHR", "VkDisplayKHR", "VkDisplayModeKHR", "VkInstance", "VkPhysicalDevice")
    device = pl.when(~of_instance).then(_device_of_owner(window)) if has_several_devices(window) else pl.lit(0)
    key = pl.struct("type", "object", device=device).hash()
    running = _until_reuse(window, running).with_columns(key=key)
    entering = _entering(window, running).with_columns(key=key)

    # Nearly all calls that meet only share what they name.
    suspects = stack([_during(entering.filter("sole"), running), _during(entering, running.filter("sole"))])
    if suspects.is_empty():
        return conflicting_accesses.no_rows
    entering = with_exceptions(window, suspects.select(entering.columns).unique())
    ends = destroys | command.is_in(POOL_ENDS)
    minds = ~col("tolerant")
    found = stack(
        _during(entering.filter(later), running.filter(earlier))
        for later, earlier in (
            (minds, col("sole")),
            (col("sole"), minds),
            (col("sole") & ends, ~minds),
            (~minds, col("sole") & ends),
        )
    )
    found = found.filter(~member_of("at", overlaps(window)["at"])) if found.height else found
    found = found.sort("at", "type", "object", "other").unique("at", keep="first", maintain_order=True)
    threads = window.trace.take(found.select(call_of(col("at"))).to_series(), ["thread"])
    found = found.join(threads.select("thread", at=entry(col("call"))), on="at")
    return found.filter(col("thread") != col("other_thread")).select(*conflicting_accesses.columns)
