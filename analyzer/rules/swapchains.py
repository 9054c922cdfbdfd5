"""Only an image that was acquired may be presented, not too many may be held, and a retired swapchain gives none."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, OF_A_CALL, WIDE, no_rows, only
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import last_before
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.findings.story import Story
from vktrace.analyzer.objects.lifetimes import key_of
from vktrace.analyzer.queues.actions import ACQUIRE, Action, by_value, does, is_a
from vktrace.analyzer.queues.signals import from_its_creation, sync_actions
from vktrace.analyzer.queues.swapchains import CREATE, image_actions, swapchains
from vktrace.analyzer.queues.sync_objects import has_every_action, undestroyed
from vktrace.analyzer.rules.base import rule
from vktrace.analyzer.rules.sync_stories import failed_call

SWAPCHAIN = "{object:VkSwapchainKHR}"
_FOREVER = (1 << 64) - 1
_USE_THE_NEW_ONE = "Use only the new swapchain from its creation on. The old one is retired even if that call fails."
_is_not_held = col("tracked") & ~col("one_shared_image") & ~pl.coalesce("was_acquired", ~col("fully_tracked"))


def _last_use_of_image(story: Story) -> None:
    row = story.row
    if row["since"] is None:
        story.tell(row["born"], f"{SWAPCHAIN} was created, and no acquire has returned image {{image}} since")
    else:
        story.tell(row["since"], "image {image} was given back, and no acquire has returned it since")
    if (row["refused"] or -1) > (row["since"] or -1):
        failed_call(story, row["refused"], "acquired nothing")


def _held_images(story: Story) -> None:
    row = story.row
    story.tell(row["counted"], f"{SWAPCHAIN} has {{images}} images")
    story.tell(row["asked"], "the surface's minImageCount is {reserved}")
    own = image_actions(story.window).filter(col("key") == row["key"], col("born") == row["born"], "accepted")
    latest = own.filter(col("order") < row["order"]).unique("image", keep="last").filter(col("kind") == ACQUIRE)
    for at, image in latest.select("at", "image").iter_rows():
        story.tell(at, "image {image} was acquired, and has not been presented", image=image)


def _retirement(story: Story) -> None:
    story.tell(story.row["retired"], f"{SWAPCHAIN} was given as oldSwapchain, which retires it")


for vuid, name, done, retired in (
    ("VkPresentInfoKHR-pImageIndices-01430", "vkQueuePresentKHR", "presented", "VkPresentInfoKHR-pImageIndices-01296"),
    (
        "VkReleaseSwapchainImagesInfoKHR-pImageIndices-07785",
        "vkReleaseSwapchainImagesKHR",
        "released",
        "VkReleaseSwapchainImagesInfoEXT-pImageIndices-07785",
    ),
):
    rule(
        f"VUID-{vuid}",
        f"An image that is {done} must have been acquired.",
        on=image_actions,
        when=(command == name) & _is_not_held,
        message=f"image {{image}} of {SWAPCHAIN} is {done}, but it is not acquired",
        fix="Use the index that the acquire returned, once, and only if it gave VK_SUCCESS or VK_SUBOPTIMAL_KHR.",
        why=_last_use_of_image,
        retired=(f"VUID-{retired}",),
        notes="The image's layout is not checked." * (name == "vkQueuePresentKHR"),
    )

for name, not_retired, forward_progress in (
    ("vkAcquireNextImageKHR", "vkAcquireNextImageKHR-swapchain-01285", "07783"),
    ("vkAcquireNextImage2KHR", "VkAcquireNextImageInfoKHR-swapchain-01675", "07784"),
):
    is_acquire = (command == name) & col("tracked")
    rule(
        f"VUID-{not_retired}",
        "No image may be acquired from a retired swapchain.",
        on=image_actions,
        when=is_acquire & (col("retired") < col("at")),
        message=f"an image is acquired from {SWAPCHAIN}, which is retired",
        fix=_USE_THE_NEW_ONE,
        why=_retirement,
    )
    holds_too_many = (col("held") > (col("images") - col("reserved")).clip(0)) & ~col("one_shared_image")
    rule(
        f"VUID-{name}-surface-{forward_progress}",
        "An acquire must not wait for ever while the program holds more images than the surface can spare.",
        on=image_actions,
        when=is_acquire & holds_too_many & (col("timeout") == _FOREVER) & (col("retired") > col("at")),
        message=f"{SWAPCHAIN} may never have another image to give: the program holds {{held}} of its {{images}}",
        fix="Present or release each image that is acquired, also when a frame is dropped. To hold more at a time, "
        "create the swapchain with more images.",
        why=_held_images,
    )

_NAMING_A_SWAPCHAIN = {"vkWaitForPresentKHR": "swapchain", CREATE: "pCreateInfo.oldSwapchain"}


@table(columns=OF_A_CALL | only(swapchains.columns, "object", "retired"), commands=[CREATE])
def uses_after_retirement(window: Window) -> pl.DataFrame:
    """One row for each present wait on a retired swapchain, and each creation that names one as oldSwapchain."""
    named = []
    for name in window.among(_NAMING_A_SWAPCHAIN):
        # Without timing, a wait that began before the retirement may stand after it.
        if name == CREATE or window.trace.info.timing:
            calls = window.calls(name)
            named.append(calls.select("at", "command", key=key_of("VkSwapchainKHR", calls[_NAMING_A_SWAPCHAIN[name]])))
    if not named:
        return no_rows(uses_after_retirement.columns)
    found = last_before(stack(named), swapchains(window), "key", "born")
    return found.filter(col("retired") < col("at"), col("at") < col("died")).select(*uses_after_retirement.columns)


rule(
    "VUID-vkWaitForPresentKHR-swapchain-04997",
    "A present must not be waited for on a retired swapchain.",
    on=uses_after_retirement,
    when=command == "vkWaitForPresentKHR",
    message=f"a present is waited for on {SWAPCHAIN}, which is retired",
    fix="Finish the waits for a swapchain's presents before it is replaced.",
    why=_retirement,
    needs_timing=True,
)
rule(
    "VUID-VkSwapchainCreateInfoKHR-oldSwapchain-01933",
    "A swapchain that is given as oldSwapchain must not be retired already.",
    on=uses_after_retirement,
    when=command == CREATE,
    message=f"{SWAPCHAIN} is given as oldSwapchain, but it is retired",
    fix=_USE_THE_NEW_ONE,
    why=_retirement,
)


@table(
    columns=OF_A_CALL | only(swapchains.columns, "object", "born") | {"surface": (HANDLE, "the surface")},
    commands=["vkDestroySurfaceKHR"],
)
def swapchains_without_surface(window: Window) -> pl.DataFrame:
    """One row for each swapchain that exists when its surface is destroyed."""
    calls = window.calls("vkDestroySurfaceKHR").select("at", "command", surface="surface").filter(col("surface") != 0)
    found = calls.join(swapchains(window), on="surface").filter(col("at").is_between("born", "died"))
    return found.filter(has_every_action(window.trace)).select(*swapchains_without_surface.columns)


rule(
    "VUID-vkDestroySurfaceKHR-surface-01266",
    "A surface must not be destroyed before its swapchains.",
    on=swapchains_without_surface,
    when=command == "vkDestroySurfaceKHR",
    message=f"{{surface:VkSurfaceKHR}} is destroyed while {SWAPCHAIN} exists",
    fix="Destroy every swapchain of the surface first, the retired ones too.",
    why=lambda story: story.tell(story.row["born"], f"{SWAPCHAIN} was created"),
)

_ID = only(sync_actions.columns, "at", "command", "key", "born", "object", "payload", "action", "accepted", "struct")


@table(
    columns={
        **_ID,
        **only(sync_actions.columns, "value", "tracked"),
        "highest": (WIDE, "the highest ID of an earlier present of the swapchain; 0 if it is known to have none"),
        "highest_at": (MOMENT, "entry of that present"),
    },
    commands=["vkQueuePresentKHR", "vkWaitForPresent2KHR"],
)
def present_ids(window: Window) -> pl.DataFrame:
    """One row for each present ID that a present or a wait gives."""
    fresh = sync_actions(window).filter(is_a("VkSwapchainKHR"), by_value, "tracked")
    # One present may give its ID in both structs. That of a present which failed may be used again.
    fresh = fresh.unique(["at", "payload", "value"], keep="first", maintain_order=True)
    fresh = fresh.with_columns(accepted=col("result").fill_null(0) >= 0)
    if fresh.is_empty() and window.earlier(present_ids) is None:
        return no_rows(present_ids.columns)
    # Without timing, a wait may stand before the present that it waits for.
    is_judged = does(Action.SIGNAL) | (from_its_creation(window) & window.trace.info.timing)
    found = window.with_earlier(present_ids, fresh.select(*_ID, "value", tracked=is_judged)).sort(
        "at", maintain_order=True
    )
    presented = pl.when(does(Action.SIGNAL) & col("accepted")).then("value")
    highest = presented.cum_max().forward_fill()
    return found.with_columns(
        highest=highest.shift().over("payload").fill_null(0),
        highest_at=pl.when(presented == highest).then("at").forward_fill().shift().over("payload"),
    )


@present_ids.carry
def _(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    if found.is_empty():
        return found
    highest = found.filter(does(Action.SIGNAL), "accepted").sort("value", "at").unique("payload", keep="last")
    return undestroyed(window, highest)


def _highest_id(story: Story) -> None:
    story.tell(story.row["highest_at"], f"this present to {SWAPCHAIN} had the ID {{highest}}")


for struct, number in (("VkPresentIdKHR", "04999"), ("VkPresentId2KHR", "10819")):
    rule(
        f"VUID-{struct}-presentIds-{number}",
        "The present IDs of a swapchain must rise.",
        on=present_ids,
        when=(col("struct") == struct) & (col("value") <= col("highest")),
        message=f"a present to {SWAPCHAIN} has the ID {{value}}, which is not above {{highest}}",
        fix="Take the IDs from one counter for the swapchain.",
        why=_highest_id,
    )
rule(
    "VUID-vkWaitForPresent2KHR-presentId-10817",
    "A present ID that is waited for must have been given to a present.",
    on=present_ids,
    when=(command == "vkWaitForPresent2KHR") & col("tracked") & (col("value") > col("highest")),
    message=f"ID {{value}} of {SWAPCHAIN} is waited for, but no present has had it",
    fix="Wait for an ID only after its vkQueuePresentKHR has succeeded.",
    why=_highest_id,
    needs_timing=True,
)
