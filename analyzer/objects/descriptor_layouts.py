"""Descriptor set layouts.

The descriptors that vktrace follows are numbered through a layout as slots, since a write may run on into the next
binding. A layout is known by the moment at which it was created.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, KEY, MOMENT, NUMBER, Columns
from vktrace.analyzer.engine.moments import NEVER
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.objects.descriptor_calls import COMBINED, PUSHES, SAMPLER, TYPES_WITH_HANDLES
from vktrace.analyzer.objects.lifetimes import created, death_after, key_of

CREATE_LAYOUT = "vkCreateDescriptorSetLayout"
MASK_SLOTS = 62  # a layout with no more slots than this has a bit for each in a mask
TOO_MANY_FOR_A_MASK = -1

UPDATE_AFTER_BIND, UPDATE_UNUSED, PARTIALLY_BOUND, _VARIABLE_COUNT = 1, 2, 4, 8  # VkDescriptorBindingFlagBits

THE_LAYOUT: Columns = {"layout": (MOMENT, "the layout: return of the call that created it")}


def mask_of(slot: pl.Expr, count: pl.Expr) -> pl.Expr:
    """A bit for each of `count` slots from `slot` on, as far as a mask has room."""
    powers = pl.lit(pl.Series([1 << bit for bit in range(MASK_SLOTS + 1)], dtype=NUMBER))
    return powers.gather((slot + count).clip(0, MASK_SLOTS)) - powers.gather(slot.clip(0, MASK_SLOTS))


def _declared_bindings(window: Window) -> pl.DataFrame:
    layouts = created(window, CREATE_LAYOUT).keep(layout=col("born"))
    each = layouts.each("pCreateInfo.pBindings")
    found = each.select(
        *("key", "layout", "index"),
        binding=each["binding"].cast(pl.UInt32),
        count="descriptorCount",
        type="descriptorType",
        immutable=(each.count("pImmutableSamplers") > 0) & each["descriptorType"].is_in([SAMPLER, COMBINED]),
    )
    flags = layouts.chained("VkDescriptorSetLayoutBindingFlagsCreateInfo", "pCreateInfo.pNext").each("pBindingFlags")
    found = found.join(flags.select("layout", "index", flags=""), on=["layout", "index"], how="left")
    return found.with_columns(col("flags").fill_null(0)).unique(["layout", "binding"]).sort("layout", "binding")


@table(
    columns={
        **THE_LAYOUT,
        "key": (KEY, "its key"),
        "died": (MOMENT, "its end, or NEVER"),
        "slots": (NUMBER, "how many slots it has"),
        "required": (NUMBER, "a mask of the slots that are `undefined_at_first`, or TOO_MANY_FOR_A_MASK"),
        "binding": (pl.UInt32, "the binding's number"),
        "index": (NUMBER, "its place in the call"),
        "flags": (NUMBER, "its VkDescriptorBindingFlags"),
        "slot": (NUMBER, "its first slot"),
        "count": (NUMBER, "how many slots it has: none, if only the device knows which of its descriptors are used"),
        "immutable": (FLAG, "it has immutable samplers"),
        "undefined_at_first": (FLAG, "all of its slots need a write before a shader may use them"),
    },
    commands=[CREATE_LAYOUT],
)
def bindings(window: Window) -> pl.DataFrame:
    """One row for each binding of a descriptor set layout."""
    fresh = bindings.no_rows
    if window.among([CREATE_LAYOUT]):
        is_followed = (col("flags") & (UPDATE_AFTER_BIND | PARTIALLY_BOUND) == 0) & col("type").is_in(
            TYPES_WITH_HANDLES
        )
        is_given = col("immutable") & (col("type") == SAMPLER)
        counted = _declared_bindings(window).with_columns(
            count=col("count") * is_followed,
            undefined_at_first=is_followed & ~is_given & (col("flags") & _VARIABLE_COUNT == 0),
        )
        placed = counted.with_columns(
            slot=col("count").cum_sum().over("layout") - col("count"), slots=col("count").sum().over("layout")
        )
        required = col("mask").sum().over("layout")
        placed = placed.with_columns(mask=mask_of(col("slot"), col("count")) * col("undefined_at_first"))
        fresh = placed.with_columns(
            required=pl.when(col("slots") <= MASK_SLOTS).then(required).otherwise(TOO_MANY_FOR_A_MASK),
            died=pl.lit(NEVER, MOMENT),
        ).select(*bindings.columns)
    return death_after(window, window.with_earlier(bindings, fresh), "layout")


def may_push_ignored_samplers(window: Window) -> bool:
    """A push ignores its samplers if the binding has immutable ones. Captures and imports store those as null."""
    return window.trace.info.source == "built" and window.has_seen(*PUSHES) and bindings(window)["immutable"].any()


@table(
    columns={
        **THE_LAYOUT,
        "slot": (NUMBER, "the descriptor's slot"),
        "key": (KEY, "the sampler"),
        "handle": (HANDLE, "its handle"),
        "died": (MOMENT, "its end, or NEVER"),
    },
    commands=[CREATE_LAYOUT],
)
def immutable_samplers(window: Window) -> pl.DataFrame:
    """One row for each slot of a layout that has an immutable sampler."""
    if not bindings(window)["immutable"].any():
        return immutable_samplers.no_rows
    samplers = window.returned(CREATE_LAYOUT).each("pCreateInfo.pBindings").each("pImmutableSamplers", "element")
    named = samplers.select("index", "element", layout=col("done"), device=col("handle"), handle="")
    owners = bindings(window).filter("immutable").select("layout", "index", "slot", "count")
    fresh = named.join(owners, on=["layout", "index"]).filter(col("element") < col("count"))
    fresh = fresh.select(
        *("layout", "handle"),
        slot=col("slot") + col("element"),
        key=key_of("VkSampler", col("handle"), "device"),
        died=pl.lit(NEVER, MOMENT),
    )
    return death_after(window, window.with_earlier(immutable_samplers, fresh), "layout")
