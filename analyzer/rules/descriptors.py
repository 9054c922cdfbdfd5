"""Descriptors that shaders use while they are undefined, and sets that are freed in the wrong way."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, MOMENT, OF_A_CALL
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.descriptor_calls import FREE
from vktrace.analyzer.objects.descriptor_sets import descriptor_sets, of_set, set_frees
from vktrace.analyzer.rules.base import Check, rule
from vktrace.analyzer.rules.lifetimes import tell_loss
from vktrace.analyzer.states.undefined_descriptors import undefined_descriptors

_SET = "{set_handle:VkDescriptorSet}"
_USES = f"{{program:{{program_type}}}} uses binding {{binding}}[{{element}}] of {_SET}, bound as set {{number}}, but"
_BY_NAME_ONLY = "The shaders name this array, and no instruction picks this element."


def _binds(story: Story) -> None:
    row = story.row
    story.tell(row["bound"], f"{_SET} was bound as set {{number}}", row["recording"])
    story.tell(row["program_bound"], "{program:{program_type}} was bound", row["recording"])


def _never_written(story: Story) -> None:
    story.tell(story.row["allocated"], f"{_SET} was allocated, with its descriptors undefined")
    _binds(story)


def _object_gone(story: Story) -> None:
    story.tell(story.row["linked"], "binding {binding} of " + _SET + " was given its object")
    tell_loss(story)
    _binds(story)
    story.fix = "Write the descriptor again after its object is replaced, before the set is next bound."


rule(
    "VUID-*-None-08114",
    "Each descriptor that the bound shaders statically use must have been written, and its object must exist.",
    on=undefined_descriptors,
    when=col("lost_broken").is_null(),
    message=f"{_USES} that descriptor was never written",
    fix="Write the descriptor before the set is bound. If shaders may skip it, make its binding partially bound.",
    why=_never_written,
    by=("number", "binding"),
    doubt=_BY_NAME_ONLY,
    proven=col("is_reached"),
    retired=("VUID-vkCmdDraw-None-02699", "VUID-vkCmdDrawIndexed-None-02699", "VUID-vkCmdDispatch-None-02699"),
    notes="Bindings that are partially bound or update-after-bind are not checked.",
).also(
    Check(
        undefined_descriptors,
        col("lost_broken").is_not_null(),
        f"{_USES} the {{lost_object:{{lost_type}}}} behind that descriptor no longer exists",
        _object_gone,
        by=("number", "binding", "lost_type"),
        doubt=_BY_NAME_ONLY,
        proven=col("is_reached"),
    )
)


@table(
    columns={
        **OF_A_CALL,
        "object": (HANDLE, "the descriptor set"),
        "born": (MOMENT, "return of the call that allocated it"),
        "pool": (HANDLE, "the pool that it came from"),
        "freed_to": (HANDLE, "the pool that the call names"),
    },
    commands=[FREE],
)
def _freed_sets(window: Window) -> pl.DataFrame:
    """One row for each existing descriptor set that is given to `vkFreeDescriptorSets`."""
    sets = descriptor_sets(window)
    frees = set_frees(window).filter(col("at") <= of_set(sets, "died"))
    own = of_set(sets, "born"), of_set(sets, "pool")
    return frees.select("at", "object", *own, command=pl.lit(FREE, COMMAND), freed_to="pool")


rule(
    f"VUID-{FREE}-pDescriptorSets-parent",
    "A descriptor set must be freed to the pool that it came from.",
    on=_freed_sets,
    when=col("freed_to") != col("pool"),
    message="{object:VkDescriptorSet} is freed to {freed_to:VkDescriptorPool}, but belongs to {pool:VkDescriptorPool}",
    fix="Keep each set's pool with its handle.",
    why=lambda story: story.tell(
        story.row["born"], "{object:VkDescriptorSet} was allocated from {pool:VkDescriptorPool}"
    ),
)
