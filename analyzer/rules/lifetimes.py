"""Handles that are used after their object's end or on another device, and objects that outlive their parent."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, MOMENT, OBJECT_TYPE, OF_A_CALL, Columns
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, TICK, last_before
from vktrace.analyzer.engine.window import Window, member_of, table
from vktrace.analyzer.findings.debug_names import name_stem, with_names
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.findings.wording import noun
from vktrace.analyzer.objects.dispatchables import dispatchables, is_of_type
from vktrace.analyzer.objects.lifetimes import (
    PARENT_DESTROYS,
    belongs_to_instance,
    births,
    destroyed,
    never_destroyed,
    object_type,
    swapchain_images,
)
from vktrace.analyzer.objects.parameters import device_ids, valid_ids
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.states.dead_addresses import dead_addresses
from vktrace.analyzer.states.invalid_handles import invalid_handles

_OBJECT = "{object:{type}}"
_LOST = "{lost_object:{lost_type}}"
_ENDINGS = {
    "vkDestroyDescriptorPool": "was freed with its pool",
    "vkResetDescriptorPool": "was freed with its pool",
    "vkFreeDescriptorSets": "was freed",
    "vkFreeMemory": "was freed",
}
_PARENTS = {f"vkDestroy{kind[2:]}": kind for kind in ("VkInstance", "VkDevice", "VkSwapchainKHR")}
_NAME_STEM: Columns = {"stem": (pl.String, "the object's debug name without its digits, in hexadecimal")}


def _with_stems(window: Window, rows: pl.DataFrame, at: pl.Expr) -> pl.DataFrame:
    return with_names(window, rows, col("type"), "object", at).with_columns(stem=name_stem).drop("name")


def tell_loss(story: Story) -> None:
    """How an object came to be unusable, from a row with the `lost_` columns."""
    row = story.row
    below = {"below": row["lost_object"], "below_type": row["lost_type"]}
    for step in row["lost_through"]:
        above = {"above": step["object"], "above_type": step["type"]}
        story.tell(step["linked"], "{above:{above_type}} was made to refer to {below:{below_type}}", **above, **below)
        below = {"below": step["object"], "below_type": step["type"]}
    ending = _ENDINGS.get(row["lost_command"], "was destroyed")
    if (parent := _PARENTS.get(row["lost_command"])) and row["lost_type"] != object_type(parent):
        ending = f"ended with its {noun(parent)}"
    story.tell(row["lost_broken"], f"{_LOST} {ending}")


@table(
    columns={
        **invalid_handles.columns,
        **_NAME_STEM,
        "culprit": (MOMENT, "entry of the destroy"),
        "named_at": (MOMENT, "the last moment at which the object had its debug name"),
    }
)
def _invalid_handles(window: Window) -> pl.DataFrame:
    """One row for each of the `invalid_handles`."""
    if invalid_handles(window).is_empty():
        return _invalid_handles.no_rows
    found = invalid_handles(window).with_columns(culprit="lost_broken", named_at=pl.coalesce("lost_broken", "at"))
    return _with_stems(window, found, col("named_at"))


def _create_and_destroy(story: Story) -> None:
    story.tell(story.row["born"], f"{_LOST} was created")
    tell_loss(story)


_is_dead, _is_direct = col("owner").is_null(), col("lost_through").list.len() == 0
rule(
    "VUID-*-parameter",
    "Each handle that a call is given must be that of an object which exists, as must all that it is built on.",
    on=_invalid_handles,
    when=_is_dead & _is_direct,
    message=f"{_OBJECT} no longer exists, and is given as {{parameter}}",
    fix="Destroy the object only after its last use, and clear the variables that hold its handle.",
    why=_create_and_destroy,
    by=("stem",),
    ids=valid_ids,
    notes="A finding has the ID of the parameter or member that holds the handle, such as "
    "VUID-vkCmdBindVertexBuffers-pBuffers-parameter or VUID-VkWriteDescriptorSet-dstSet-00320.",
).also(
    Check(
        _invalid_handles,
        _is_dead & ~_is_direct,
        f"{_OBJECT} is built on {_LOST}, which no longer exists, and is given as {{parameter}}",
        _create_and_destroy,
        by=("stem", "lost_type"),
    )
)
rule(
    "VUID-*-parent",
    "An object must be used only on the device that created it.",
    on=_invalid_handles,
    when=~_is_dead,
    message=f"{_OBJECT} belongs to {{owner:VkDevice}}, and is given to {{device:VkDevice}} as {{parameter}}",
    fix="Create the object on each device that needs it, or share its memory through an external handle.",
    why=lambda story: story.tell(story.row["born"], f"{_OBJECT} was created on {{owner:VkDevice}}"),
    by=("stem",),
    ids=device_ids,
    notes="A finding has the `-parent` or `-commonparent` ID of its command or struct. Where the specification has "
    "none, it is VKTRACE-other-device.",
)


def _retrieval_and_destroy(story: Story) -> None:
    story.tell(story.row["retrieved"], "the address of {object:VkBuffer} was retrieved")
    story.tell(story.row["culprit"], "{object:VkBuffer} was destroyed")


rule(
    "VUID-VkDeviceAddress-size-11364",
    "A device address that a command names must lie in a buffer that exists.",
    on=dead_addresses,
    when=pl.lit(True),
    message="the address {address:#x} lay in {object:VkBuffer}, which no longer exists",
    fix="Retrieve the address again whenever the buffer is replaced.",
    why=_retrieval_and_destroy,
    notes="Only an address that was retrieved from a buffer, and that no other buffer has now, is reported.",
)


@table(
    columns={
        **OF_A_CALL,
        "object": (HANDLE, "the image"),
        "given": (MOMENT, "return of the call that gave it to the program"),
    },
    commands=["vkGetSwapchainImagesKHR"],
)
def _destroyed_swapchain_images(window: Window) -> pl.DataFrame:
    """One row for each `vkDestroyImage` of an image whose swapchain exists."""
    if not window.among(["vkDestroyImage"]):
        return _destroyed_swapchain_images.no_rows
    images = swapchain_images(window).select("key", given="born", swapchain_ends="died")
    destroys = destroyed(window).filter(member_of("key", images["key"])).select("key", "object", "command", at="died")
    if destroys.is_empty():
        return _destroyed_swapchain_images.no_rows
    # A retired swapchain may give up its images at once, and an ordinary image may then have one of their handles.
    latest = last_before(destroys, births(window).select("key", given="born"), "key", "given")
    found = latest.join(images, on=["key", "given"]).filter(col("at") < col("swapchain_ends"))
    return found.select(*_destroyed_swapchain_images.columns)


rule(
    "VUID-vkDestroyImage-image-04882",
    "An image of a swapchain must not be destroyed by itself.",
    on=_destroyed_swapchain_images,
    when=pl.lit(True),
    message="{object:VkImage} is destroyed, but belongs to a swapchain",
    fix="Destroy only the image's views. The image ends with its swapchain.",
    why=lambda story: story.tell(story.row["given"], "{object:VkImage} was retrieved from its swapchain"),
)


def _devices_of_dead_instances(window: Window) -> pl.DataFrame:
    lives = dispatchables(window)
    gpus = lives.filter(is_of_type("VkPhysicalDevice")).select(parent="object", listed="born", orphaned="died")
    devices = last_before(lives.filter(is_of_type("VkDevice")), gpus, "parent", "listed", "born")
    return devices.filter(col("orphaned").is_between(window.start, "died", closed="left"))


@table(
    columns={
        **OF_A_CALL,
        **_NAME_STEM,
        "type": (OBJECT_TYPE, "the type of the objects"),
        "object": (HANDLE, "the oldest of them"),
        "culprit": (MOMENT, "return of the call that created that"),
        "others": (pl.String, "how many more there are, in words"),
    },
    commands=PARENT_DESTROYS,
)
def leaks(window: Window) -> pl.DataFrame:
    """One row for each type and name of the objects that still exist when their device or instance is destroyed."""
    if not window.among(PARENT_DESTROYS):
        return leaks.no_rows
    # What comes out of a call that failed is uncertain, and a snapshot may bring back objects that were dead.
    objects = never_destroyed(window).filter(col("orphaned") < NEVER, ~col("failed")).rename({"at": "born"})
    parts = (
        part.select("type", "object", at="orphaned", culprit="born")
        for part in (objects, _devices_of_dead_instances(window))
    )
    found = pl.concat(parts).filter(col("culprit") >= window.trace.info.snapshot_calls * TICK)
    if found.is_empty():
        return leaks.no_rows
    found = _with_stems(window, found, col("at")).sort("culprit")
    groups = found.group_by("at", "type", "stem").agg(col("object", "culprit").first(), more=pl.len() - 1)
    of_instance = belongs_to_instance(col("type")) | is_of_type("VkDevice")
    return groups.with_columns(
        command=pl.when(of_instance)
        .then(pl.lit("vkDestroyInstance", COMMAND))
        .otherwise(pl.lit("vkDestroyDevice", COMMAND)),
        others=pl.when(col("more") > 0).then(pl.format(", with {} more like it", "more")).otherwise(pl.lit("")),
    ).drop("more")


for vuid, parent in (("vkDestroyDevice-device-05137", "device"), ("vkDestroyInstance-instance-00629", "instance")):
    rule(
        f"VUID-{vuid}",
        f"Each {parent} must outlive all objects that were created on it.",
        on=leaks,
        when=command == vuid.partition("-")[0],
        message=f"{_OBJECT} outlives its {parent}{{others}}",
        fix=f"Destroy these objects before the {parent}.",
        why=lambda story: story.tell(story.row["culprit"], f"{_OBJECT} was created, and was never destroyed"),
        by=("type", "stem"),
        retired=("VUID-vkDestroyDevice-device-00378",) if parent == "device" else (),
        notes="There is one finding for each type and debug name.",
    )
