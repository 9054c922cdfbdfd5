"""Command buffers and their recordings, as far as the calls on a buffer and its pool decide them.

A recording runs from one `vkBeginCommandBuffer` until the buffer is next reset, begun or freed. It is known by the
moment of that begin.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, FLAG, HANDLE, KEY, MOMENT, NUMBER, OF_A_CALL, Columns, only
from vktrace.analyzer.engine.commands import command, command_type
from vktrace.analyzer.engine.moments import NEVER, TICK, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, succeeded, table
from vktrace.analyzer.objects.devices import pools, queue_families
from vktrace.analyzer.objects.lifetimes import destroyed, key_of

# Freed buffers are remembered only to say where they were freed, so the oldest may be forgotten.
REMEMBERED_DEAD = 100_000

REFUSED = -1000011001  # VK_ERROR_VALIDATION_FAILED: a layer below kept the call from the driver

ONE_TIME, CONTINUES, SIMULTANEOUS = 1, 2, 4  # VkCommandBufferUsageFlagBits
_OF_BUFFER = ("pool", "pool_key", "device", "secondary")

THE_BUFFER: Columns = {"buffer": (HANDLE, "the command buffer")}
THE_RECORDING: Columns = {"recording": (MOMENT, "the recording: entry of its vkBeginCommandBuffer")}
THE_INDEX: Columns = {"index": (NUMBER, "the command buffer's place in the call's array")}
_OF_POOL: Columns = {
    "family": (NUMBER, "the pool's queue family; null, like the next four, if the pool's creation is not in the trace"),
    "resettable": (FLAG, "the pool lets single command buffers be reset"),
    "protected": (FLAG, "the pool is protected"),
    "gpu": (HANDLE, "the physical device"),
    "features": (NUMBER, "the device's enabled features: see `devices.enabled`"),
}
_BURST: Columns = {
    "command": (COMMAND, "the command of the burst's calls"),
    "at": (MOMENT, "entry of the first call"),
    "last": (MOMENT, "entry of the last call"),
    "count": (pl.UInt32, "how many calls"),
}


def begun_with(bit: int, flags: str = "flags") -> pl.Expr:
    return col(flags) & bit != 0


@table(columns=OF_A_CALL | THE_BUFFER | THE_INDEX | {"freed_to": (HANDLE, "the pool that the call names")})
def frees(window: Window) -> pl.DataFrame:
    """One row for each command buffer that a `vkFreeCommandBuffers` names."""
    named = window.calls("vkFreeCommandBuffers").keep(freed_to="commandPool").each("pCommandBuffers")
    return named.select("at", "command", "index", "freed_to", buffer="").filter(col("buffer") != 0)


@table(
    columns={
        **THE_BUFFER,
        "allocated": (MOMENT, "return of the call that allocated it"),
        "secondary": (FLAG, "its level is secondary"),
        "device": (HANDLE, "its device"),
        "pool": (HANDLE, "its command pool"),
        "pool_key": (KEY, "the key of that pool"),
        **_OF_POOL,
        "freed": (MOMENT, "entry of the call that freed it, or NEVER"),
        "freed_by": (COMMAND, "that call's command"),
    }
)
def buffers(window: Window) -> pl.DataFrame:
    """One row for each lifetime of a command buffer. A driver may give one handle to many, one after another."""
    calls = window.returned("vkAllocateCommandBuffers")
    calls = calls.keep(pool="pAllocateInfo.commandPool", secondary=calls["pAllocateInfo.level"] == 1)
    fresh = calls.each("pCommandBuffers").select(
        "pool",
        "secondary",
        buffer="",
        allocated=col("done"),
        device=col("handle"),
        key=key_of("VkCommandPool", col("pool")),
        freed=pl.lit(NEVER),
        freed_by=pl.lit(None, command_type()),
    )
    created = pools(window).select("key", "born", *_OF_POOL)
    fresh = last_before(fresh, created, "key", "born", "allocated").drop("born").rename({"key": "pool_key"})
    lives = window.with_earlier(buffers, fresh)
    ends = {
        "buffer": frees(window).select("buffer", "command", end="at"),
        "pool_key": destroyed(window)
        .filter(command == "vkDestroyCommandPool")
        .select("command", pool_key="key", end="died"),
        "device": window.calls("vkDestroyDevice").select("command", device=col("handle"), end=col("at")),
    }
    return _ended_by(lives, ends, "allocated", "freed")


def _ended_by(lives: pl.DataFrame, ends: dict[str, pl.DataFrame], start: str, column: str) -> pl.DataFrame:
    """Lowers `column` to the first `end` after `start`, and puts that end's command in `{column}_by`."""
    sooner = col("end") < col(column)
    for by, events in ends.items():
        if not events.is_empty():
            lives = first_after(lives, events, by, "end", start).with_columns(
                pl.when(sooner).then("command").otherwise(f"{column}_by").alias(f"{column}_by"),
                pl.min_horizontal(column, "end").alias(column),
            )
            lives = lives.drop("end", "command")
    return lives


@buffers.carry
def _(_window: Window, lives: pl.DataFrame) -> pl.DataFrame:
    latest = lives.sort("allocated").unique("buffer", keep="last")
    dead = latest.filter(col("freed") < NEVER).sort("freed", "buffer").tail(REMEMBERED_DEAD)
    return pl.concat([latest.filter(col("freed") == NEVER), dead])


_USAGE: Columns = {"flags": (NUMBER, "the VkCommandBufferUsageFlags that it was begun with")}


@table(columns=OF_A_CALL | buffers.columns | _USAGE | {"failed": (FLAG, "the call returned an error")})
def begins(window: Window) -> pl.DataFrame:
    """One row for each `vkBeginCommandBuffer` on a command buffer that exists."""
    calls = window.calls("vkBeginCommandBuffer")
    flags = calls["pBeginInfo.flags"].fill_null(0)
    found = calls.select("at", "command", buffer=col("handle"), flags=flags, failed=~succeeded)
    return last_before(found, buffers(window), "buffer", "allocated").filter(col("at") < col("freed"))


@table(
    columns={
        **THE_RECORDING,
        **only(buffers.columns, "buffer", "allocated", *_OF_BUFFER),
        **_USAGE,
        "ended": (MOMENT, "entry of its vkEndCommandBuffer, or NEVER"),
        "closed": (MOMENT, "entry of the reset, begin or free that threw it away, or NEVER"),
        "closed_by": (COMMAND, "that call's command"),
    }
)
def recordings(window: Window) -> pl.DataFrame:
    """One row for each recording. A begin or a reset that failed, and an end that was refused, change nothing."""
    begun = begins(window).filter(~col("failed"))
    fresh = begun.select(
        *("buffer", "allocated", *_OF_BUFFER, "flags"),
        recording="at", ended=pl.lit(NEVER), closed="freed", closed_by="freed_by",
    )  # fmt: skip
    frame = window.with_earlier(recordings, fresh)
    pool_resets = window.calls("vkResetCommandPool").filter(succeeded)
    on_buffer = [
        begun.select("buffer", "command", end="at"),
        window.calls("vkResetCommandBuffer").filter(succeeded).select("command", buffer=col("handle"), end=col("at")),
        buffers(window)
        .filter(col("freed").is_between(window.start, window.end))
        .select("buffer", command="freed_by", end="freed"),
    ]
    ends = {
        "buffer": stack(on_buffer),
        "pool_key": pool_resets.select(
            "command", pool_key=key_of("VkCommandPool", pool_resets["commandPool"]), end=col("at")
        ),
    }
    frame = _ended_by(frame, ends, "recording", "closed")
    accepted = window.calls("vkEndCommandBuffer").filter(col("result").ne_missing(REFUSED))
    endings = accepted.select(buffer=col("handle"), end=col("at"))
    frame = first_after(frame, endings, "buffer", "end", "recording")
    ended = pl.min_horizontal("ended", pl.when(col("end") < col("closed")).then("end"))
    return frame.with_columns(ended=ended).drop("end")


@table(columns=recordings.columns)
def open_recordings(window: Window) -> pl.DataFrame:
    """One row for each recording that outlasts the window."""
    return recordings(window).filter(col("closed") == NEVER)


@table(columns=recordings.columns | only(_OF_POOL, "family", "gpu", "features"))
def active_recordings(window: Window) -> pl.DataFrame:
    """One row for each recording that can take commands in this window."""
    found = recordings(window).filter(pl.min_horizontal("ended", "closed") >= window.start)
    created = pools(window).select("born", "family", "gpu", "features", pool_key="key")
    return last_before(found, created, "pool_key", "born", "recording").drop("born")


FAMILY_FLAGS: Columns = {"queue_flags": (NUMBER, "the VkQueueFlags of the pool's family, if the trace has them")}


def with_family_flags(window: Window, rows: pl.DataFrame, at: str = "at") -> pl.DataFrame:
    """Adds FAMILY_FLAGS to rows (gpu, family)."""
    known = queue_families(window).select("gpu", "family", "known", *FAMILY_FLAGS)
    return last_before(rows, known, ["gpu", "family"], "known", at).drop("known")


def of_open_recordings(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """The carry of a table of facts about recordings, which has the column `recording`."""
    return frame.filter(member_of("recording", open_recordings(window)["recording"]))


def in_recordings(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """Adds `recording` and `device` to calls (buffer, at), and drops those that are not between a begin and its end."""
    spans = recordings(window).select("buffer", "recording", "device", _stop=pl.min_horizontal("ended", "closed"))
    return last_before(calls, spans, "buffer", "recording").filter(col("at") < col("_stop")).drop("_stop")


@table(columns=THE_RECORDING | _BURST)
def recorded(window: Window) -> pl.DataFrame:
    """One row for each burst (see `Chunk`) that a recording holds."""
    fresh = placed_bursts(window).filter(col("at") < col("stop")).select("recording", "command", "at", "last", "count")
    return window.with_earlier(recorded, fresh)


recorded.carry(of_open_recordings)


@table(
    columns={
        **THE_BUFFER,
        **_BURST,
        "recording": (MOMENT, "the command buffer's latest recording, if it has had one"),
        "stop": (MOMENT, "when that recording was ended or thrown away, or NEVER"),
    }
)
def placed_bursts(window: Window) -> pl.DataFrame:
    """One row for each burst of this window, whatever the state of its command buffer."""
    spans = recordings(window).select("buffer", "recording", stop=pl.min_horizontal("ended", "closed"))
    return last_before(window.chunk.bursts.select("buffer", *_BURST), spans, "buffer", "recording")


def namings_of(window: Window, wanted: pl.DataFrame) -> pl.DataFrame:
    """The `Chunk.namings` by the buffers of some `recordings`, over the time that those take."""
    first, last = wanted.select(col("recording").min() // TICK, pl.min_horizontal("ended", "closed").max() // TICK).row(
        0
    )
    pieces = window.chunk.between(first or 0, last or 0)
    return pl.concat(piece.filter(member_of("buffer", wanted["buffer"])) for piece in pieces)


LOCATED: Columns = buffers.columns | recordings.columns


def located(window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    """Adds LOCATED to calls (buffer, at): the command buffer's lifetime and its latest recording, if it had one."""
    lives = last_before(calls, buffers(window), "buffer", "allocated")
    latest = recordings(window).drop(_OF_BUFFER)
    return last_before(lives, latest, ["buffer", "allocated"], "recording")
