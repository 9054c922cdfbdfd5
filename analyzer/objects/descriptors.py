"""What descriptor sets hold, and the updates that disturb the recordings which bound them.

The bindings of a layout are numbered through as slots, since a write may run on into the next binding.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, HANDLE, KEY, MOMENT, NUMBER, OBJECT_TYPE, OF_A_CALL, WIDE, only
from vktrace.analyzer.engine.moments import NEVER, TICK, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.lifetimes import created, death_after, descriptor_sets, key_of, object_type
from vktrace.formats.errors import TraceError

UPDATES = ("vkUpdateDescriptorSets", "vkUpdateDescriptorSetWithTemplate")
MAX_COPIED = 1 << 24  # descriptors in one window

# VkDescriptorBindingFlagBits
_UPDATE_AFTER_BIND, _UPDATE_UNUSED, _PARTIALLY_BOUND = 1, 2, 4
# VkDescriptorType
_SAMPLER, _COMBINED, _INPUT_ATTACHMENT, _INLINE_BLOCK, _MUTABLE = 0, 1, 10, 1000138000, 1000351000

# Where a write keeps its handles: the struct in its chain, the array, the member, the type; and which descriptor
# types use them. The second `part` of a descriptor is its sampler.
_HELD = (
    ("", "pImageInfo", "imageView", "VkImageView", (1, 2, 3, 10, 1000440000, 1000440001)),
    ("", "pImageInfo", "sampler", "VkSampler", (_SAMPLER, _COMBINED)),
    ("", "pTexelBufferView", "", "VkBufferView", (4, 5)),
    ("", "pBufferInfo", "buffer", "VkBuffer", (6, 7, 8, 9)),
    (
        "VkWriteDescriptorSetAccelerationStructureKHR",
        "pAccelerationStructures",
        "",
        "VkAccelerationStructureKHR",
        (1000150000,),
    ),
    (
        "VkWriteDescriptorSetAccelerationStructureNV",
        "pAccelerationStructures",
        "",
        "VkAccelerationStructureNV",
        (1000165000,),
    ),
    ("VkWriteDescriptorSetTensorARM", "pTensorViews", "", "VkTensorViewARM", (1000460000,)),
)


@table(
    columns={
        "key": (KEY, "the layout"),
        "born": (MOMENT, "return of the call that created it"),
        "died": (MOMENT, "its end, if an earlier window saw that, or NEVER"),
        "binding": (NUMBER, "the binding's number"),
        "slot": (NUMBER, "its first slot"),
        "slots": (NUMBER, "how many slots the layout has"),
        "immutable": (FLAG, "the binding has immutable samplers"),
        "fixed": (FLAG, "an update of it invalidates"),
        "tracked": (FLAG, "it has no binding flags, so all that it holds counts as used"),
    },
    commands=["vkCreateDescriptorSetLayout"],
)
def bindings(window: Window) -> pl.DataFrame:
    """One row for each binding of a descriptor set layout."""
    layouts = created(window, "vkCreateDescriptorSetLayout")
    each = layouts.each("pCreateInfo.pBindings")
    fresh = each.select(
        "key", "born", "index", binding="binding", count="descriptorCount", type="descriptorType",
        immutable=each.count("pImmutableSamplers") > 0,
    )  # fmt: skip
    flags = layouts.chained("VkDescriptorSetLayoutBindingFlagsCreateInfo", "pCreateInfo.pNext").each("pBindingFlags")
    fresh = fresh.join(flags.select("born", "index", flags=""), on=["born", "index"], how="left").sort(
        "born", "binding"
    )
    flag = col("flags").fill_null(0)
    fresh = fresh.select(
        *("key", "born", "binding", "immutable"),
        slot=col("count").cum_sum().over("born") - col("count"),
        slots=col("count").sum().over("born"),
        fixed=flag & (_UPDATE_AFTER_BIND | _UPDATE_UNUSED) == 0,
        tracked=(flag & (_UPDATE_AFTER_BIND | _UPDATE_UNUSED | _PARTIALLY_BOUND) == 0)
        & ~col("type").is_in([_INLINE_BLOCK, _MUTABLE]),
        died=NEVER,
    )
    return window.with_earlier(bindings, fresh)


@table(
    columns={
        "set": (KEY, "the set"),
        "set_born": (MOMENT, "return of its allocation"),
        "set_died": (MOMENT, "its end, or NEVER"),
        "layout": (MOMENT, "the `born` of its layout"),
    }
)
def _sets(window: Window) -> pl.DataFrame:
    """One row for each descriptor set."""
    layouts = bindings(window).select(layout_key="key", layout="born").unique()
    sets = descriptor_sets(window).select(set="key", set_born="born", set_died="died", layout_key="layout")
    return last_before(sets, layouts, "layout_key", "layout", "set_born").drop("layout_key")


@bindings.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """A layout outlives its handle while it has sets."""
    frame = death_after(window, frame.rename({"died": "before"})).with_columns(died=pl.min_horizontal("died", "before"))
    used = _sets(window).filter(col("set_died") == NEVER)["layout"]
    return frame.filter((col("died") == NEVER) | member_of("born", used))


def _writes(window: Window, name: str) -> Rows:
    calls = window.calls(name)
    if name == "vkUpdateDescriptorSets":
        return calls.each("pDescriptorWrites", index="write").keep(object="dstSet")
    return calls.keep(object="descriptorSet").each("pData", index="write")


def _placed(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    """Adds to rows (at, set, binding, element) their set's and binding's columns; `slot` is the element's."""
    sets = last_before(frame, _sets(window), "set", "set_born").filter(col("at") < col("set_died"))
    placed = sets.join(bindings(window).drop("key", "died").rename({"born": "layout"}), on=["layout", "binding"])
    return placed.with_columns(slot=col("slot") + col("element"))


def _targets(rows: Rows) -> pl.DataFrame:
    return rows.select(
        "at", "command", "object", "write", set=key_of("VkDescriptorSet", col("object")),
        binding="dstBinding", element="dstArrayElement", count="descriptorCount",
    )  # fmt: skip


def _copies(window: Window) -> Rows:
    """Within a call, the copies follow the writes."""
    copies = window.calls("vkUpdateDescriptorSets").each("pDescriptorCopies", index="write")
    return copies.keep(object="dstSet", write=col("write") + TICK // 2)


@table(
    columns=OF_A_CALL
    | _sets.columns
    | only(bindings.columns, "binding", "slots", "immutable", "fixed", "tracked")
    | {
        "object": (HANDLE, "the set's handle"),
        "write": (NUMBER, "the place in the call; copies follow writes"),
        "element": (NUMBER, "the first array element"),
        "slot": (NUMBER, "the slot of that element"),
        "count": (NUMBER, "how many descriptors are updated"),
    },
    commands=UPDATES,
)
def updates(window: Window) -> pl.DataFrame:
    """One row for each descriptor write or copy."""
    parts = [_writes(window, name) for name in window.among(UPDATES)] + [_copies(window)]
    return _placed(window, stack(map(_targets, parts)))


def _written(window: Window) -> list[pl.DataFrame]:
    parts = []
    for name in window.among(UPDATES):
        writes = _writes(window, name).keep(kind="descriptorType")
        kinds = set(writes.frame["kind"].unique())
        for struct, array, member, held, uses in _HELD:
            if not kinds.isdisjoint(uses):
                rows = writes.filter(col("kind").is_in(uses))
                rows = (rows.chained(struct) if struct else rows).each(array).keep(held=member)
                key = pl.when(col("held") != 0).then(key_of(held, col("held")))
                sampled = (col("kind") != _INPUT_ATTACHMENT) & (held == "VkImageView")
                parts.append(
                    rows.select("at", "write", "index", key=key, part=pl.lit(held == "VkSampler"), sampled=sampled)
                )
    return parts


def _copied(window: Window, targets: pl.DataFrame) -> pl.DataFrame:
    """One row for each descriptor that is copied, with the `origin` that it comes from."""
    rows = _copies(window)
    sources = rows.select(
        "at", "write", set=key_of("VkDescriptorSet", rows["srcSet"]), binding="srcBinding", element="srcArrayElement"
    )
    sources = _placed(window, sources).select("at", "write", from_set="set", from_born="set_born", from_slot="slot")
    copies = targets.filter(col("write") >= TICK // 2).join(sources, on=["at", "write"], how="left")
    copies = copies.with_columns(count=pl.min_horizontal("count", col("slots") - col("slot")))
    if copies["count"].clip(0).sum() > MAX_COPIED:
        raise TraceError(f"it copies more than {MAX_COPIED:,} descriptors at a time")
    copies = copies.with_columns(index=pl.int_ranges(0, "count")).explode("index", empty_as_null=False)
    copies = copies.join(pl.DataFrame({"part": [False, True]}), how="cross")
    return copies.with_columns(origin=_descriptor("from_set", "from_born", "from_slot"))


def _descriptor(key: str, born: str, slot: str) -> pl.Expr:
    return pl.struct(a=col(key), b=col(born), c=col(slot) + col("index"), d=col("part")).hash()


def _with_copies_filled(frame: pl.DataFrame) -> pl.DataFrame:
    """Gives each copy the `key` and `since` of the write that it stems from, through any number of copies."""
    frame = frame.with_row_index("row")
    origins = frame.select(origin="descriptor", written="order", source="row")
    frame = last_before(frame, origins, "origin", "written", "order")
    source = frame.select(pl.coalesce("source", "row")).to_series()
    while not (further := source.gather(source)).equals(source):
        source = further
    return frame.with_columns(col("key", "since", "sampled").gather(source)).drop("row", "written", "source")


@table(
    columns={
        "descriptor": (WIDE, "a hash of the set, the slot and the part"),
        "origin": (WIDE, "null: copies have been resolved"),
        "order": (MOMENT, "`linked`, plus the update's place in its call"),
        "parent": (KEY, "the set"),
        "parent_type": (OBJECT_TYPE, "its type"),
        "parent_object": (HANDLE, "its handle"),
        "key": (KEY, "the object that the descriptor refers to"),
        "since": (MOMENT, "entry of the write that named that object"),
        "linked": (MOMENT, "entry of the update, which may be a copy"),
        "until": (MOMENT, "the next update of the descriptor, the end of the set, or NEVER"),
        "sampled": (FLAG, "it is an image view, and no input attachment"),
    },
    commands=UPDATES,
)
def contents(window: Window) -> pl.DataFrame:
    """One row for each value that a descriptor of a tracked binding is given."""
    targets = updates(window).filter("tracked")
    parts = [targets.join(part, on=["at", "write"]) for part in _written(window)]
    parts.append(
        targets.clear().with_columns(index=pl.lit(0, pl.Int64), part=False, sampled=False, key=pl.lit(None, pl.UInt64))
    )
    copying = (targets["write"] >= TICK // 2).any()
    fresh = stack([*parts, _copied(window, targets)] if copying else parts).select(
        descriptor=_descriptor("set", "set_born", "slot"),
        origin="origin" if copying else pl.lit(None, pl.UInt64),
        order=col("at") + col("write"),
        parent="set",
        parent_object="object",
        key=pl.when(~(col("part") & col("immutable"))).then("key"),
        sampled="sampled",
        since="at",
        linked="at",
    )
    frame = window.with_earlier(contents, fresh).sort("order")
    if copying:
        frame = _with_copies_filled(frame).with_columns(origin=pl.lit(None, pl.UInt64))
    frame = first_after(frame, frame.select("descriptor", replaced="order"), "descriptor", "replaced", "order")
    return death_after(window, frame, "linked", "parent").with_columns(
        until=pl.min_horizontal("replaced", "died"), parent_type=pl.lit(object_type("VkDescriptorSet"), pl.Int32)
    ).drop("replaced", "died")  # fmt: skip
