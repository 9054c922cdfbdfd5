"""The program's debug names for its objects, and the labels around its calls."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, OBJECT_TYPE
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.descriptor_sets import deaths_of_sets
from vktrace.analyzer.objects.lifetimes import deaths, object_type
from vktrace.analyzer.recordings.command_buffers import REMEMBERED_DEAD, buffers, in_recordings
from vktrace.analyzer.states.invalidation import remembered
from vktrace.formats.encode import handle_type
from vktrace.formats.registry import registry

_NAMING = {"vkSetDebugUtilsObjectNameEXT": "objectHandle", "vkDebugMarkerSetObjectNameEXT": "object"}
_OPENING = {
    "vkCmdBeginDebugUtilsLabelEXT": "pLabelInfo.pLabelName",
    "vkCmdDebugMarkerBeginEXT": "pMarkerInfo.pMarkerName",
    "vkQueueBeginDebugUtilsLabelEXT": "pLabelInfo.pLabelName",
}
_MARKERS = ("vkCmdDebugMarkerBeginEXT", "vkCmdDebugMarkerEndEXT")
_CLOSING = ("vkCmdEndDebugUtilsLabelEXT", "vkCmdDebugMarkerEndEXT", "vkQueueEndDebugUtilsLabelEXT")

# The column `name` without its digits, which only count frames or threads. It is in hexadecimal: it may not be UTF-8.
name_stem = col("name").bin.encode("hex").str.replace_all("(..)", "$1 ").str.replace_all("3[0-9] ", "").fill_null("")


def as_text(name: bytes | None) -> str:
    return (name or b"").decode("utf-8", "backslashreplace")


def _named_by(window: Window, name: str) -> pl.DataFrame:
    calls = window.calls(name).select(
        named=col("at"), type="pNameInfo.objectType", object=f"pNameInfo.{_NAMING[name]}", name="pNameInfo.pObjectName"
    )
    info = registry().struct(registry().command(name).params.member("pNameInfo").type)
    types = {
        v: handle_type(registry(), info, info.member(_NAMING[name]), v) for v in calls["type"].drop_nulls().unique()
    }
    return calls.with_columns(col("type").replace_strict(types, default=0, return_dtype=pl.Int32), until=NEVER)


@table(
    columns={
        "type": (OBJECT_TYPE, "the object's type"),
        "object": (HANDLE, "the object"),
        "name": (pl.Binary, "the name, which may not be UTF-8"),
        "named": (MOMENT, "entry of the call that gave the name"),
        "until": (MOMENT, "when the object was renamed or ended, or NEVER"),
    },
    commands=_NAMING,
)
def names(window: Window) -> pl.DataFrame:
    """One row for each time that an object was given a debug name."""
    frame = window.with_earlier(names, stack(_named_by(window, name) for name in _NAMING)).sort("named")
    freed = buffers(window).select(type=pl.lit(object_type("VkCommandBuffer"), pl.Int32), object="buffer", died="freed")
    dead = [deaths(window).select("type", "object", "died"), freed, deaths_of_sets(window, frame["object"])]
    ends = stack([*dead, frame.select("type", "object", died="named")])
    frame = first_after(frame, ends, ["type", "object"], "died", "named")
    return frame.with_columns(until=pl.min_horizontal("until", "died")).drop("died")


@names.carry
def _(_window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    past = frame.filter(col("until") < NEVER).sort("until", "named").tail(REMEMBERED_DEAD)
    return pl.concat([frame.filter(col("until") == NEVER), past])


def name_of(window: Window, kind: int, handle: int, at: int) -> str:
    """The name of the object that had this handle at that moment."""
    if not names.may_have_rows(window):
        return ""
    found = names(window).filter(col("object") == handle, col("type") == kind, col("named") < at, col("until") >= at)
    return as_text(found["name"][-1]) if found.height else ""


def with_names(
    window: Window, rows: pl.DataFrame, kind: pl.Expr, handle: str, at: pl.Expr | None = None
) -> pl.DataFrame:
    """Adds `name` (bytes): that of the object in the column `handle`, at the row's moment or at `at`."""
    if not names.may_have_rows(window):
        return rows.with_columns(name=pl.lit(None, pl.Binary))
    known = names(window).select("name", _type="type", _object="object", _named="named", _until="until")
    asking = rows.with_columns(_type=kind.cast(pl.Int32), _object=col(handle), _at=col("at") if at is None else at)
    found = last_before(asking, known, ["_type", "_object"], "_named", "_at")
    return found.select(*rows.columns, name=pl.when(col("_until") >= col("_at")).then("name"))


@table(
    columns={
        "owner": (HANDLE, "the command buffer or queue"),
        "recording": (MOMENT, "the command buffer's recording; null on a queue"),
        "label": (pl.Binary, "the label's text, which may not be UTF-8"),
        "marker": (FLAG, "it is a marker of VK_EXT_debug_marker, and those nest apart from labels"),
        "opens": (FLAG, "true; the calls that end a label have no rows"),
        "at": (MOMENT, "entry of the call that began the label"),
        "until": (MOMENT, "entry of the call that ended it, or NEVER"),
    },
    commands=_OPENING,
)
def labels(window: Window) -> pl.DataFrame:
    """One row for each debug label region of a command buffer or a queue."""
    opened = [
        window.calls(name).select("at", "command", buffer=col("handle"), label=path) for name, path in _OPENING.items()
    ]
    closed = [window.calls(name).select("at", "command", buffer=col("handle")) for name in _CLOSING]
    events = stack(opened + closed).with_columns(opens=col("command").is_in(list(_OPENING)), until=NEVER)
    events = events.with_columns(marker=col("command").is_in(_MARKERS))
    on_queue = col("command").cast(pl.String).str.starts_with("vkQueue")
    events = stack([in_recordings(window, events.filter(~on_queue)), events.filter(on_queue)])
    events = window.with_earlier(
        labels, events.select("recording", "label", "at", "until", "opens", "marker", owner="buffer")
    )
    done, events = events.filter(col("until") < NEVER), events.filter(col("until") == NEVER).sort("at")
    depth = (col("opens") * 2 - 1).cast(pl.Int64).cum_sum().over("owner", "recording", "marker") + (~col("opens")).cast(
        pl.Int64
    )
    events = events.with_columns(scope=pl.struct("owner", "recording", "marker", depth=depth).hash())
    ends = events.filter(~col("opens")).select("scope", until="at")
    return stack([done, first_after(events.filter("opens").drop("until"), ends, "scope", "until").drop("scope")])


@labels.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    open_on_queue = col("recording").is_null() & (col("until") == NEVER)
    return frame.filter(open_on_queue | member_of("recording", remembered(window)["recording"]))


def labels_at(window: Window, owner: int, recording: int | None, at: int) -> tuple[str, ...]:
    """The labels that are open at that moment, outermost first."""
    if not labels.may_have_rows(window):
        return ()
    around = labels(window).filter(
        col("owner") == owner, col("recording").eq_missing(recording), col("at") < at, col("until") > at
    )
    return tuple(map(as_text, around.sort("at")["label"]))
