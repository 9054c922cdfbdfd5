"""What is kept of the calls that allocate, update, bind and free descriptor sets.

Drivers reuse the handles of sets at once, so a set is known by a number of its own: the entry of its allocation, plus
its index in that call. Where a call names a set that the same piece of the trace allocated, that number is found here.
"""

from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import CALL, COMMAND, FLAG, HANDLE, MOMENT, OBJECT_TYPE, Columns, gathered
from vktrace.analyzer.engine.commands import FREQUENT
from vktrace.analyzer.engine.extracts import Piece, extract
from vktrace.analyzer.engine.moments import TICK, entry, last_before, return_of
from vktrace.analyzer.engine.window import member_of, succeeded
from vktrace.analyzer.objects.lifetimes import object_type, type_literal

ALLOCATE, FREE = "vkAllocateDescriptorSets", "vkFreeDescriptorSets"
UPDATE, UPDATE_WITH_TEMPLATE = UPDATES = ("vkUpdateDescriptorSets", "vkUpdateDescriptorSetWithTemplate")
PUSHES = tuple(f"vkCmdPushDescriptorSet{way}" for way in ("", "2", "WithTemplate", "WithTemplate2"))
FIRST_COPY = TICK // 2  # the `write` of a call's first copy: its copies follow its writes

_NO_ROW, _RECENT_SETS = (1 << 32) - 1, 4

SET = MOMENT  # the type of a set's number
SAMPLER, COMBINED, _INPUT_ATTACHMENT = 0, 1, 10  # VkDescriptorType


class Held(NamedTuple):
    """Where a descriptor write keeps its handles of one type."""

    type: str
    descriptor_types: tuple[int, ...]  # that use them
    array: str
    member: str = ""  # of the array's elements
    struct: str = ""  # in the write's pNext chain, that has the array


_IN_CHAIN = "VkWriteDescriptorSet"
HELD = (
    Held("VkImageView", (COMBINED, 2, 3, _INPUT_ATTACHMENT, 1000440000, 1000440001), "pImageInfo", "imageView"),
    Held("VkSampler", (SAMPLER, COMBINED), "pImageInfo", "sampler"),
    Held("VkBufferView", (4, 5), "pTexelBufferView"),
    Held("VkBuffer", (6, 7, 8, 9), "pBufferInfo", "buffer"),
    Held(
        "VkAccelerationStructureKHR",
        (1000150000,),
        "pAccelerationStructures",
        "",
        _IN_CHAIN + "AccelerationStructureKHR",
    ),
    Held(
        "VkAccelerationStructureNV", (1000165000,), "pAccelerationStructures", "", _IN_CHAIN + "AccelerationStructureNV"
    ),
    Held("VkTensorViewARM", (1000460000,), "pTensorViews", "", _IN_CHAIN + "TensorARM"),
)
TYPES_WITH_HANDLES = sorted({kind for held in HELD for kind in held.descriptor_types})

_OF_CALL: Columns = {"call": (CALL, "the call"), "device": (HANDLE, "its device")}
_OF_SET: Columns = {
    "object": (HANDLE, "the set's handle"),
    "set": (SET, "the set's number, if the same piece of the trace allocated it"),
}
_PLACE_IN_CALL: Columns = {"write": (pl.Int32, "the place of the write or the copy in its call")}
_PLACE_IN_SET: Columns = {
    "binding": (pl.UInt32, "the first binding"),
    "element": (pl.UInt32, "the first element in it"),
}


def _in_order(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Several frames that are each in the order of their calls, as one."""
    filled = [part for part in parts if part.height] or parts[:1]
    return filled[0] if len(filled) == 1 else pl.concat(filled).sort("call", maintain_order=True)


@extract(
    columns={
        **_OF_CALL,
        **_OF_SET,
        "born": (MOMENT, "return of the call"),
        "pool": (HANDLE, "the descriptor pool"),
        "layout": (HANDLE, "the descriptor set layout"),
    },
    wanted=ALLOCATE.__eq__,
)
def allocated(piece: Piece) -> pl.DataFrame:
    """One row for each descriptor set that is allocated."""
    # The types of the call's handles say which is which, and that is much faster than reading its arguments.
    is_own = gathered(piece.frame["command"] == ALLOCATE, piece.handles["row"])
    own = piece.handles.filter(is_own)
    pools, layouts, sets = (
        own.filter(col("type") == object_type(f"VkDescriptor{kind}"))[["row", "handle"]]
        for kind in ("Pool", "SetLayout", "Set")
    )
    rows = sets["row"]
    indices = pl.int_range(len(rows), eager=True) - rows.search_sorted(rows, "left")
    calls = piece.frame[["call", "span", "result", "handle"]][rows]
    found = calls.select(
        "call",
        device="handle",
        object=sets["handle"],
        set=entry(col("call")) + indices,
        born=return_of(col("call"), col("span")),
        pool=_of_same_call(pools, rows, indices * 0),
        layout=_of_same_call(layouts, rows, indices),
    )
    is_made = calls.select(succeeded & col("span").is_not_null()).to_series()
    return found if is_made.all() else found.filter(is_made)


def _of_same_call(handles: pl.DataFrame, rows: pl.Series, indices: pl.Series) -> pl.Series:
    """Of some handles (row, handle), the one at each index among those of its row; or 0."""
    if handles["row"].equals(rows) and not indices.max():
        return handles["handle"]
    padded = pl.concat([handles, pl.DataFrame([(_NO_ROW, 0)], handles.schema, orient="row")], rechunk=True)
    found = padded[(padded["row"].search_sorted(rows, "left") + indices).clip(upper_bound=handles.height)]
    return found["handle"] * (found["row"] == rows)


def _with_set(piece: Piece, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `set` to rows (call, object)."""
    sets = piece.extracted(allocated)[["object", "born", "set"]]
    numbers = pl.Series("set", [None], SET).new_from_index(0, rows.height)
    if sets.is_empty() or rows.is_empty():
        return rows.hstack([numbers])
    sets = sets if sets["born"].is_sorted() else sets.sort("born")
    asking = rows.select("object", at=entry(col("call"))).with_row_index("place")

    # Most calls name one of the last few sets that were allocated, and those can be tried with no join.
    asking = asking.with_columns(earlier=sets["born"].search_sorted(asking["at"], "left").cast(pl.Int64))
    for back in range(1, _RECENT_SETS + 1):
        tried = sets[(asking["earlier"] - back).clip(0)]
        is_hit = (tried["object"] == asking["object"]) & (asking["earlier"] >= back)
        if is_hit.all() and back == 1:
            return rows.hstack([tried["set"]])
        if not is_hit.any():
            break
        numbers.scatter(asking["place"].filter(is_hit), tried["set"].filter(is_hit))
        asking = asking.filter(~is_hit)
    found = last_before(asking, sets.filter(member_of("object", asking["object"])), "object", "born")
    return rows.hstack([numbers.scatter(found["place"], found["set"]) if found.height else numbers])


@extract(
    columns={**_OF_CALL, **_OF_SET, "pool": (HANDLE, "the pool that the call names"), "failed": (FLAG, "it failed")},
    wanted=FREE.__eq__,
)
def freed(piece: Piece) -> pl.DataFrame:
    """One row for each descriptor set that is given to `vkFreeDescriptorSets`."""
    sets = piece.calls(FREE).keep(pool="descriptorPool").each("pDescriptorSets")
    found = sets.select("call", "pool", device=col("handle"), object="", failed=~succeeded)
    return _with_set(piece, found.filter(col("object") != 0))


def _writes(piece: Piece) -> list[Rows]:
    """The writes of both commands, with the column `object`."""
    if "writes" not in piece.shared:
        plain = piece.calls(UPDATE).each("pDescriptorWrites", "write").loaded().keep(object="dstSet")
        templated = piece.calls(UPDATE_WITH_TEMPLATE).keep(object="descriptorSet").each("pData", "write").loaded()
        piece.shared["writes"] = [plain, templated]
    return piece.shared["writes"]


def _copies(piece: Piece) -> Rows:
    if "copies" not in piece.shared:
        copies = piece.calls(UPDATE).each("pDescriptorCopies", "write")
        piece.shared["copies"] = [copies.keep(object="dstSet", write=col("write") + FIRST_COPY)]
    return piece.shared["copies"][0]


def _place(rows: Rows, side: str) -> dict[str, pl.Expr]:
    return {
        "write": col("write").cast(pl.Int32),
        "binding": rows[f"{side}Binding"].cast(pl.UInt32),
        "element": rows[f"{side}ArrayElement"].cast(pl.UInt32),
    }


@extract(
    columns={
        **_OF_CALL,
        **_OF_SET,
        **_PLACE_IN_CALL,
        **_PLACE_IN_SET,
        "command": (COMMAND, "the call's command"),
        "count": (pl.UInt32, "how many descriptors are updated"),
    },
    wanted=UPDATES.__contains__,
)
def updated(piece: Piece) -> pl.DataFrame:
    """One row for each write and each copy of descriptors."""
    parts = [
        rows.select(
            *("call", "command", "object"),
            device=col("handle"),
            count=rows["descriptorCount"].cast(pl.UInt32),
            **_place(rows, "dst"),
        )
        for rows in (*_writes(piece), _copies(piece))
    ]
    return _with_set(piece, _in_order(parts))


@extract(columns=_OF_CALL | _OF_SET | _PLACE_IN_CALL | _PLACE_IN_SET, wanted=UPDATE.__eq__)
def copied_from(piece: Piece) -> pl.DataFrame:
    """One row for the source of each copy of descriptors."""
    copies = _copies(piece)
    return _with_set(piece, copies.select("call", device=col("handle"), object="srcSet", **_place(copies, "src")))


@extract(
    columns={
        "call": _OF_CALL["call"],
        **_PLACE_IN_CALL,
        "index": (pl.Int32, "the descriptor's place in the write"),
        "type": (OBJECT_TYPE, "the type of the object"),
        "handle": (HANDLE, "the object, or 0"),
        "sampled": (FLAG, "it is an image view, and no input attachment"),
    },
    wanted=UPDATES.__contains__,
)
def written(piece: Piece) -> pl.DataFrame:
    """One row for each handle that is written to a descriptor."""
    parts = []
    for writes in _writes(piece):
        writes = writes.keep(kind="descriptorType")
        present = set(writes.frame["kind"].unique())
        for held, kinds, array, member, struct in HELD:
            if present.isdisjoint(kinds):
                continue
            rows = writes if present <= set(kinds) else writes.filter(col("kind").is_in(kinds))
            rows = (rows.chained(struct) if struct else rows).each(array)
            sampled = (col("kind") != _INPUT_ATTACHMENT) & (held == "VkImageView")
            places = col("write", "index").cast(pl.Int32)
            parts.append(rows.select("call", places, type=type_literal(held), handle=member, sampled=sampled))
    return _in_order(parts or [written.no_rows])


def _naming(piece: Piece, kind: str) -> pl.DataFrame:
    """The handles of this type: row (of the piece), object."""
    return (
        piece.handles[["row", "handle"]].filter(piece.handles["type"] == object_type(kind)).rename({"handle": "object"})
    )


@extract(
    columns={
        "call": _OF_CALL["call"],
        **_OF_SET,
        "command": (COMMAND, "the call's command"),
        "buffer": (HANDLE, "its command buffer, or its device"),
    },
    wanted=lambda name: "DescriptorSet" in name or "Debug" in name or "PrivateData" in name,
)
def named(piece: Piece) -> pl.DataFrame:
    """One row for each descriptor set that any other call names. Nearly all of these calls bind it."""
    sets = _naming(piece, "VkDescriptorSet")
    # A push ignores the set that its writes name.
    if left_out := piece.commands.intersection([*FREQUENT, *PUSHES]):
        sets = sets.filter(~gathered(piece.frame["command"], sets["row"]).is_in(list(left_out)))
    calls = piece.frame[["call", "command", "handle"]].rename({"handle": "buffer"})
    return _with_set(piece, calls[sets["row"]].hstack([sets["object"]]))


@extract(
    columns={
        "call": (CALL, "the first of the calls"),
        "last": (CALL, "the last of them"),
        "handle": (HANDLE, "the pipeline layout"),
    },
    wanted=lambda _name: True,
)
def named_layouts(piece: Piece) -> pl.DataFrame:
    """One row for each run of calls that name one pipeline layout, with no other layout named in between."""
    layouts = _naming(piece, "VkPipelineLayout")
    if layouts.is_empty():
        return named_layouts.no_rows
    firsts = layouts["object"].ne_missing(layouts["object"].shift(1)).arg_true()
    lasts = firsts.shift(-1, fill_value=layouts.height) - 1
    first_call, last_call = (gathered(piece.frame["call"], gathered(layouts["row"], ends)) for ends in (firsts, lasts))
    return pl.DataFrame({"call": first_call, "last": last_call, "handle": gathered(layouts["object"], firsts)})
