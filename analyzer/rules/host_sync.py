"""Two threads inside one externally synchronized object."""

import polars as pl
from polars import col

from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.dispatchables import is_of_type
from vktrace.analyzer.recordings.concurrent_accesses import conflicting_accesses
from vktrace.analyzer.recordings.concurrent_calls import overlaps
from vktrace.analyzer.rules.base import Check, rule
from vktrace.formats.registry import registry

_BY_TWO = "is entered by thread {thread} while thread {other_thread} is still in a call on it"
_REMEDIES = {
    "VkCommandPool": "Give each recording thread its own command pool.",
    "VkCommandBuffer": "Hand a command buffer to another thread only after vkEndCommandBuffer has returned.",
    "VkQueue": "Hold one lock for the queue around its submits, presents and idle waits, vkDeviceWaitIdle among them, "
    "or give each thread its own queue.",
    "VkDescriptorPool": "Give each thread its own descriptor pool, or hold a lock around its allocations and resets.",
    "VkDescriptorSet": "Finish the update before other threads use the set, or give the binding UPDATE_AFTER_BIND.",
    "VkSwapchainKHR": "Hold one lock for the swapchain around its acquires and presents.",
    "VkFence": "Wait on a fence only after its submit has returned, and reset it only when no thread waits. "
    "A timeline semaphore needs no such care.",
}

_both = [col("command"), col("other_command")]
_waits_for_its_submit = (
    is_of_type("VkFence")
    & pl.any_horizontal(each.is_in(["vkWaitForFences", "vkGetFenceStatus"]) for each in _both)
    & pl.any_horizontal(each.cat.starts_with(kind) for each in _both for kind in ("vkQueue", "vkAcquire"))
)


def _still_running(story: Story) -> None:
    story.tell(story.row["other"], "this call had not yet returned")
    story.fix = _REMEDIES.get(registry().type_names[story.row["type"]] if "type" in story.row else "VkCommandPool")


rule(
    "VKTRACE-host-sync",
    "While a thread is in a call for which an object is externally synchronized, no other thread may use that object.",
    on=overlaps,
    when=pl.lit(True),
    message=f"{{pool:VkCommandPool}} {_BY_TWO}",
    fix="Hold one lock around both calls, or give each thread its own object.",
    why=_still_running,
    notes="Recording into a buffer uses its pool, and vkDeviceWaitIdle uses every queue. "
    "Only calls that really overlapped in this run are found.",
    needs_timing=True,
).also(
    Check(
        conflicting_accesses,
        pl.lit(True),
        f"{{object:{{type}}}} {_BY_TWO}",
        _still_running,
        by=("type",),
        doubt="The fence is externally synchronized in the call that will signal it, but drivers commonly allow this.",
        proven=~_waits_for_its_submit,
    )
)
