"""Swapchains, which of their images the program holds, and how long each present goes on using its objects."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import FLAG, HANDLE, MOMENT, NUMBER, Columns, no_rows, only
from vktrace.analyzer.engine.moments import NEVER, first_after, last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.devices import devices, enabled
from vktrace.analyzer.objects.lifetimes import created, key_of
from vktrace.analyzer.queues.actions import ACQUIRE, PRESENT, Action, by_value, does, is_a
from vktrace.analyzer.queues.matching import binary_waits
from vktrace.analyzer.queues.observation import with_observed
from vktrace.analyzer.queues.signals import from_its_creation, sync_actions
from vktrace.analyzer.queues.sync_objects import THE_KEY, undestroyed, with_destroy

CREATE = "vkCreateSwapchainKHR"
_SHARED_MODES = (1000111000, 1000111001)  # VK_PRESENT_MODE_SHARED_*_REFRESH_KHR
_VALIDATION_FAILED = -1000011001  # VkResult
_CAPABILITIES = ("vkGetPhysicalDeviceSurfaceCapabilitiesKHR", "vkGetPhysicalDeviceSurfaceCapabilities2KHR")


def _capabilities(window: Window, name: str) -> pl.DataFrame:
    calls, surface, fewest = window.returned(name), "surface", "pSurfaceCapabilities.minImageCount"
    if "2" in name:
        mode = calls.chained("VkSurfacePresentModeKHR", "pSurfaceInfo.pNext").select(mode="presentMode")["mode"]
        calls = calls.filter(pl.lit(mode).is_null())
        surface, fewest = "pSurfaceInfo.surface", "pSurfaceCapabilities.surfaceCapabilities.minImageCount"
    return calls.select(gpu=col("handle"), surface=surface, reserved=fewest, asked=col("done"))


_RESERVED: Columns = {
    "reserved": (NUMBER, "the surface's minImageCount, or 1 if the trace does not show it"),
    "asked": (MOMENT, "return of the query that gave it"),
}
_THE_SURFACE: Columns = {"surface": (HANDLE, "the surface")}


@table(columns=only(devices.columns, "gpu") | _THE_SURFACE | _RESERVED, commands=_CAPABILITIES)
def surface_capabilities(window: Window) -> pl.DataFrame:
    """One row for each query of a surface's capabilities that names no present mode."""
    fresh = [_capabilities(window, name) for name in window.among(_CAPABILITIES)]
    return window.with_earlier(surface_capabilities, stack([no_rows(surface_capabilities.columns), *fresh]))


@surface_capabilities.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.sort("asked").unique(["gpu", "surface"], keep="last")


def _new_swapchains(window: Window) -> pl.DataFrame:
    if not window.among([CREATE]):
        return no_rows(swapchains.columns).drop("died")
    calls = created(window, CREATE)
    modes = calls.chained("VkSwapchainPresentModesCreateInfoKHR", "pCreateInfo.pNext").select(modes="presentModeCount")
    found = calls.select(
        "key", "born", device=col("handle"), object="pSwapchain", surface="pCreateInfo.surface", retired=pl.lit(NEVER),
        one_shared_image=calls["pCreateInfo.presentMode"].is_in(_SHARED_MODES),
        images=pl.lit(None, pl.Int64), counted=pl.lit(None, pl.Int64),
    ).hstack(modes)  # fmt: skip
    found = last_before(found, devices(window).select("device", "device_born", "gpu"), "device", "device_born", "born")
    found = last_before(found, surface_capabilities(window), ["gpu", "surface"], "asked", "born")
    # With a list of present modes, the surface's number depends on those.
    found = found.with_columns(pl.when(col("modes").is_null()).then(col("reserved", "asked")))
    return found.with_columns(col("reserved").fill_null(1).clip(1)).drop("modes", "device", "device_born", "gpu")


def _with_image_counts(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    if not window.among(["vkGetSwapchainImagesKHR"]):
        return found
    calls = window.returned("vkGetSwapchainImagesKHR").filter(col("result") == 0)
    counts = calls.select(key=key_of("VkSwapchainKHR", calls["swapchain"]), when=col("at"), got="pSwapchainImageCount")
    found, is_own = first_after(found, counts, "key", "when", "born"), col("when") < col("died")
    return found.with_columns(
        images=pl.coalesce("images", pl.when(is_own).then("got")),
        counted=pl.coalesce("counted", pl.when(is_own).then("when")),
    )


def _with_retirements(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """A swapchain is retired even if the creation of its successor fails, unless a layer refused that call."""
    if not window.among([CREATE]):
        return found
    calls = window.calls(CREATE).filter(col("result").ne_missing(_VALIDATION_FAILED))
    successors = calls.select(key=key_of("VkSwapchainKHR", calls["pCreateInfo.oldSwapchain"]), replaced=col("at"))
    found = first_after(found, successors, "key", "replaced", "born")
    return found.with_columns(
        retired=pl.min_horizontal("retired", pl.when(col("replaced") < col("died")).then("replaced"))
    )


@table(
    columns={
        **only(sync_actions.columns, "key", "born", "object"),
        **_THE_SURFACE,
        **_RESERVED,
        "images": (NUMBER, "how many images it has; null if the program has not asked"),
        "counted": (MOMENT, "entry of the call that asked"),
        "one_shared_image": (FLAG, "its one image stays acquired when it is presented"),
        "retired": (MOMENT, "entry of the call that named it as oldSwapchain, or NEVER"),
        "died": (MOMENT, "entry of the call that destroyed it, or NEVER"),
    },
    commands=[CREATE],
)
def swapchains(window: Window) -> pl.DataFrame:
    """One row for each swapchain."""
    found = with_destroy(window, window.with_earlier(swapchains, _new_swapchains(window)))
    return _with_retirements(window, _with_image_counts(window, found)).select(*swapchains.columns)


@swapchains.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("died") == NEVER)


_OF_ACTION = ("at", "command", "order", "key", "born", "object", "action", "kind", "accepted", "image", "timeout")


@table(
    columns={
        **only(sync_actions.columns, *_OF_ACTION, "tracked"),
        **only(swapchains.columns, "images", "counted", "reserved", "asked", "one_shared_image", "retired"),
        "fully_tracked": (FLAG, "every acquire since the swapchain's creation is in the trace"),
        "was_acquired": (FLAG, "the program held the image; null if the trace has no earlier action on it"),
        "since": (MOMENT, "entry of the last acquire, present or release of the image"),
        "refused": (MOMENT, "entry of the swapchain's last acquire, if that gave no image"),
        "held": (NUMBER, "how many of the swapchain's images the program held"),
    },
    commands=[CREATE],
)
def image_actions(window: Window) -> pl.DataFrame:
    """One row for each acquire, present and release of an image of a living swapchain, in order."""
    on_images = is_a("VkSwapchainKHR") & ~by_value & does(Action.WAIT, Action.SIGNAL, Action.RELEASE)
    fresh = sync_actions(window).filter(on_images, "alive")
    fresh = fresh.select(*_OF_ACTION, "tracked", fully_tracked=from_its_creation(window))
    acquires = col("kind").eq_missing(ACQUIRE)

    def of_last_change(value: pl.Expr) -> pl.Expr:
        return pl.when("accepted").then(value).forward_fill().shift().over("key", "born", "image")

    found = window.with_earlier(image_actions, fresh)
    found = found.with_columns(was_acquired=of_last_change(acquires), since=of_last_change(col("at")))
    gained = (acquires.cast(pl.Int64) - col("was_acquired").fill_null(False)) * col("accepted")
    last_acquire = pl.when(acquires).then(pl.when("accepted").then(-1).otherwise("at")).forward_fill()
    found = found.with_columns(
        held=(gained.cum_sum() - gained).over("key", "born"), refused=last_acquire.over("key", "born").replace(-1, None)
    )
    facts = swapchains(window).drop("object", "surface", "died")
    return found.join(facts, on=["key", "born"], maintain_order="left")


@image_actions.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    is_last_change = col("accepted") & pl.struct("key", "image", "accepted").is_last_distinct()
    latest = found.filter(is_last_change | pl.struct("key", "kind").is_last_distinct())
    return undestroyed(window, latest).with_columns(tracked=False)  # so that they are not judged again


PRESENT_FACTS: Columns = {
    "swapchain": (HANDLE, "the present's first swapchain"),
    "image": (NUMBER, "the index of the image that it presents there"),
    "came_back": (MOMENT, "when one of its images was acquired again, or NEVER"),
    "unreturnable": (MOMENT, "from when on no acquire can bring the image back, or NEVER"),
    "could_have_a_fence": (FLAG, "the device lets a present signal a fence"),
}


def _new_presents(window: Window) -> pl.DataFrame:
    own = sync_actions(window).filter("accepted", col("kind") == PRESENT)
    has_fence = col("operation").is_in(own.filter(is_a("VkFence"))["operation"].implode())
    images = own.filter(is_a("VkSwapchainKHR"), ~by_value).unique("operation", keep="first", maintain_order=True)
    return last_before(images, devices(window), "device", "device_born").select(
        "operation", "queue", "key", "born", "image", swapchain="object", came_back=NEVER, unreturnable=NEVER,
        could_have_a_fence=has_fence | enabled("swapchainMaintenance1").fill_null(False),
    )  # fmt: skip


@table(
    columns={
        **only(sync_actions.columns, "operation", "queue", "born"),
        **THE_KEY,
        **PRESENT_FACTS,
        "observed": (MOMENT, "when the program knew that the present was over, or NEVER"),
    },
    commands=["vkQueuePresentKHR"],
)
def presents(window: Window) -> pl.DataFrame:
    """One row for each present that no earlier window has observed, in order."""
    found = window.with_earlier(presents, _new_presents(window))
    acquires = binary_waits(window).filter(is_a("VkSwapchainKHR")).group_by(operation="signaler")
    found = found.join(acquires.agg(acquired=col("order").min()), on="operation", how="left", maintain_order="left")
    end = pl.when("one_shared_image").then("born").otherwise(pl.min_horizontal("retired", "died"))
    ends = swapchains(window).select("key", "born", end=end)
    found = found.join(ends, on=["key", "born"], how="left", maintain_order="left").with_columns(
        came_back=pl.min_horizontal("came_back", "acquired"),
        unreturnable=pl.min_horizontal("unreturnable", "end"),
    )
    return with_observed(window, found).select(*presents.columns)


@presents.carry
def _(_window: Window, found: pl.DataFrame) -> pl.DataFrame:
    return found.filter(col("observed") == NEVER)


def with_present(window: Window, rows: pl.DataFrame, operation: str) -> pl.DataFrame:
    """Adds PRESENT_FACTS of the operation in this column. They are null unless that is a present."""
    known = presents(window) if presents.may_have_rows(window) else no_rows(presents.columns)
    facts = known.select(col("operation").alias(operation), *PRESENT_FACTS)
    return rows.join(facts, on=operation, how="left", maintain_order="left")
