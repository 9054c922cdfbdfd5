"""Which recordings execute which."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, NUMBER, OF_A_CALL, Columns, only
from vktrace.analyzer.engine.window import TooLargeError, Window, member_of, table
from vktrace.analyzer.recordings.command_buffers import LOCATED, THE_INDEX, in_recordings, located, open_recordings
from vktrace.formats.errors import TraceError

EXECUTE = "vkCmdExecuteCommands"
MAX_DEPTH = 64  # of secondaries within secondaries; drivers allow a handful
MOST_ROWS = 1 << 21

THE_PARENT_BUFFER: Columns = {"parent_buffer": (HANDLE, "the command buffer that the call is recorded into")}

# The buffer's latest recording was ended, and still stands.
is_finished = (col("ended") < col("at")) & (col("at") <= col("closed"))


@table(columns=OF_A_CALL | THE_PARENT_BUFFER | THE_INDEX | LOCATED, commands=[EXECUTE])
def executed(window: Window) -> pl.DataFrame:
    """One row for each command buffer that a `vkCmdExecuteCommands` names."""
    elements = window.calls(EXECUTE).each("pCommandBuffers")
    return located(window, elements.select("at", "command", "index", parent_buffer=col("handle"), buffer=""))


@table(
    columns={
        "parent": (MOMENT, "the recording that executes"),
        "child": (MOMENT, "the recording that is executed"),
        "linked": (MOMENT, "entry of the vkCmdExecuteCommands"),
        **THE_INDEX,
        "child_buffer": (HANDLE, "the secondary command buffer"),
        "child_flags": (NUMBER, "the VkCommandBufferUsageFlags that it was begun with"),
    },
    commands=[EXECUTE],
)
def links(window: Window) -> pl.DataFrame:
    """One row for each time that the ended recording of a secondary is recorded into another recording."""
    children = executed(window).filter("secondary", is_finished)
    children = children.select(
        "at", "index", buffer="parent_buffer", child="recording", child_buffer="buffer", child_flags="flags"
    )
    fresh = in_recordings(window, children).drop("buffer", "device").rename({"at": "linked", "recording": "parent"})
    return window.with_earlier(links, fresh)


@links.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(member_of("parent", open_recordings(window)["recording"]))


@table(columns=only(links.columns, "parent", "child") | {"first": (MOMENT, "its first execute")}, commands=[EXECUTE])
def repeated_links(window: Window) -> pl.DataFrame:
    """One row for each recording that one parent executes more than once."""
    pairs = links(window).select(pl.struct("parent", "child").hash()).to_series()
    if pairs.n_unique() == len(pairs):
        return repeated_links.no_rows
    return links(window).filter(pairs.is_duplicated()).group_by("parent", "child").agg(first=col("linked").min())


@table(
    columns={
        "parent": (MOMENT, "the recording above"),
        "child": (MOMENT, "the recording below"),
        "depth": (pl.Int32, "the most executes that lead from the one to the other"),
        "linked": (MOMENT, "when the child was last executed on the way there"),
    },
    commands=[EXECUTE],
)
def descendants(window: Window) -> pl.DataFrame:
    """One row for each recording and each recording that it executes, directly or through others."""
    direct = links(window).select("parent", "child", "linked")
    if not repeated_links(window).is_empty():
        direct = direct.group_by("parent", "child").agg(col("linked").max())
    levels = [direct]
    while not levels[-1].is_empty() and levels[-1].select(member_of("child", direct["parent"]).any()).item():
        if len(levels) == MAX_DEPTH:
            raise TraceError(f"its secondaries are nested more than {MAX_DEPTH} deep")
        deeper = bounded_join(
            levels[-1].select("parent", between="child"), direct.rename({"parent": "between"}), "between"
        )
        levels.append(deeper.group_by("parent", "child").agg(col("linked").max()))
    frame = pl.concat(level.with_columns(depth=pl.lit(depth)) for depth, level in enumerate(levels, 1))
    return frame if len(levels) == 1 else frame.group_by("parent", "child").agg(col("linked", "depth").max())


def nesting_depth(window: Window) -> int:
    """The most executes that lead from one recording down to another."""
    return int(descendants(window).select(col("depth").max().fill_null(0)).item()) if links(window).height else 0


def bounded_join(left: pl.DataFrame, right: pl.DataFrame, on: str) -> pl.DataFrame:
    """An inner join that asks for a smaller window before it multiplies rows beyond what memory holds."""
    if left.height * right.height > MOST_ROWS:
        rows = left.select(on).join(right.group_by(on).len(), on=on)["len"].cast(pl.Int64).sum()
        if rows > MOST_ROWS + 4 * (left.height + right.height):
            raise TooLargeError
    return left.join(right, on=on)
