"""Swapchains with no window: offscreen images, or where the fault is in presenting, a headless surface."""

from collections import defaultdict

from vktrace.analyzer.engine.repeated_arguments import Values, chained
from vktrace.formats.registry import registry
from vktrace.replay.export.devices import HEADLESS, Devices
from vktrace.replay.export.expressions import Refusal
from vktrace.replay.export.program import Handler, Program, Step, unchain
from vktrace.replay.export.syntax import Code, call
from vktrace.replay.export.variables import Variable

_ACQUIRES = ("vkAcquireNextImageKHR", "vkAcquireNextImage2KHR")
_OF_ANY_SURFACE = {
    "presentMode": Code("VK_PRESENT_MODE_FIFO_KHR"),
    "preTransform": Code("VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR"),
    "compositeAlpha": Code("VK_COMPOSITE_ALPHA_OPAQUE_BIT_KHR"),
}


def _struct(name: str, **members: object) -> Values:
    return {"sType": registry().struct(name).stype, **members}


def _has_acquired(step: Step) -> bool:
    return step.call.result in (registry().constant("VK_SUCCESS"), registry().constant("VK_SUBOPTIMAL_KHR"))


class Offscreen:
    """Acquiring and presenting become empty submits, which signal and wait as they did."""

    def __init__(self, program: Program, devices: Devices) -> None:
        self._program, self._devices = program, devices
        self._images: dict[Variable, list[tuple[Variable, Code]]] = defaultdict(list)  # with their memory
        self._queues: dict[Variable, Variable] = {}  # on which each swapchain was last presented

    def handlers(self) -> dict[str, Handler]:
        return {
            "vkCreateSwapchainKHR": self._create,
            "vkGetSwapchainImagesKHR": self._get_images,
            "vkDestroySwapchainKHR": self._destroy,
            "vkQueuePresentKHR": self._present,
            "vkWaitForPresentKHR": self._wait,
            "vkWaitForPresent2KHR": self._wait,
            **dict.fromkeys(_ACQUIRES, self._acquire),
        }

    def _create(self, step: Step) -> None:
        self._program.note("There is no window: ordinary images stand in for a swapchain's.")
        self._program.do_without(step)

    def _create_image(self, step: Step, like: Values, handle: int) -> tuple[Variable, Code]:
        is_mutable = like["flags"] & registry().constant("VK_SWAPCHAIN_CREATE_MUTABLE_FORMAT_BIT_KHR")
        formats = chained(like, "VkImageFormatListCreateInfo")
        info = _struct(
            "VkImageCreateInfo",
            pNext=formats | {"pNext": None} if formats else None,
            flags=Code("VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT | VK_IMAGE_CREATE_EXTENDED_USAGE_BIT") if is_mutable else 0,
            imageType=Code("VK_IMAGE_TYPE_2D"),
            format=like["imageFormat"],
            extent=like["imageExtent"] | {"depth": 1},
            mipLevels=1,
            arrayLayers=like["imageArrayLayers"],
            samples=1,
            usage=like["imageUsage"],
            sharingMode=like["imageSharingMode"],
            **{
                name: like[name]
                for name in ("queueFamilyIndexCount", "pQueueFamilyIndices")
                if like["imageSharingMode"]
            },
        )
        program = self._program
        image = program.declare(step, "VkImage", handle, info)
        program.issue("vkCreateImage", step.device, pCreateInfo=info, pImage=Code(f"&{image.code}"))
        memory = Code(program.variables.fresh(f"{image.code}_memory"))
        program.add(f"VkDeviceMemory {memory}")
        program.add(call("bind_offscreen", step.device.code, image.code, f"&{memory}"))
        return image, memory

    def _get_images(self, step: Step) -> None:
        swapchain = self._program.variable("VkSwapchainKHR", step.values["swapchain"])
        images = self._images[swapchain]
        for index, handle in enumerate(step.values["pSwapchainImages"] or ()):
            if index == len(images) and swapchain.info:
                self._program.remark(f"Stands in for image {index} of a swapchain.")
                images.append(self._create_image(step, swapchain.info, handle))

    def _destroy(self, step: Step) -> None:
        swapchain = self._program.variables.of("VkSwapchainKHR", step.values["swapchain"])
        for image, memory in self._images.pop(swapchain, ()) if swapchain else ():
            self._program.issue("vkDestroyImage", step.device, image=Code(image.code))
            self._program.issue("vkFreeMemory", step.device, memory=memory)

    def _submit(self, step: Step, queue: Variable, fence: int, **batch: object) -> None:
        if fence or any(batch.values()):
            self._program.remark(f"Stands in for {step.command.name}.")
            self._program.issue(
                "vkQueueSubmit", queue, submitCount=1, pSubmits=[_struct("VkSubmitInfo", **batch)], fence=fence
            )

    def _acquire(self, step: Step) -> None:
        info = step.given("pAcquireInfo") if "pAcquireInfo" in step.values else step.values
        if _has_acquired(step):
            swapchain = self._program.variable("VkSwapchainKHR", info["swapchain"])
            queue = self._queues.get(swapchain) or self._devices.some_queue(step.device)
            signals = [info["semaphore"]] * bool(info["semaphore"])
            self._submit(step, queue, info["fence"], signalSemaphoreCount=len(signals), pSignalSemaphores=signals)

    def _present(self, step: Step) -> None:
        assert step.on
        info = step.given("pPresentInfo")
        waits = info["pWaitSemaphores"] or []
        stages = [Code("VK_PIPELINE_STAGE_ALL_COMMANDS_BIT")] * len(waits)
        first, *others = chained(info, "VkSwapchainPresentFenceInfoKHR").get("pFences") or [0]
        self._submit(
            step, step.on, first, waitSemaphoreCount=len(waits), pWaitSemaphores=waits, pWaitDstStageMask=stages
        )
        for fence in others:
            self._submit(step, step.on, fence)
        self._queues |= {
            self._program.variable("VkSwapchainKHR", handle): step.on for handle in info["pSwapchains"] or ()
        }

    def _wait(self, step: Step) -> None:
        queue = self._queues.get(self._program.variable("VkSwapchainKHR", step.values["swapchain"]))
        if queue and step.call.result == 0:
            self._program.remark(f"Stands in for {step.command.name}.")
            self._program.issue("vkQueueWaitIdle", queue)


class Headless:
    """Real swapchains. They hand out images in an order of their own, so indices are variables."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._indices: dict[tuple[Variable, int], Code] = {}  # by swapchain and recorded index
        self._surfaces: dict[Variable, Code] = {}
        program.note(f"The swapchain is part of the fault, so it is a real one. That needs a driver with {HEADLESS}.")

    def handlers(self) -> dict[str, Handler]:
        return {
            "vkCreateSwapchainKHR": self._create,
            "vkDestroySurfaceKHR": self._destroy_surface,
            "vkQueuePresentKHR": self._present,
            **dict.fromkeys(_ACQUIRES, self._acquire),
        }

    def _surface(self, window: Variable, instance: Variable) -> Code:
        if window not in self._surfaces:
            name = self._surfaces[window] = Code(self._program.variables.fresh("surface"))
            self._program.add(f"VkSurfaceKHR {name}")
            info = _struct("VkHeadlessSurfaceCreateInfoEXT")
            self._program.issue("vkCreateHeadlessSurfaceEXT", instance, pCreateInfo=info, pSurface=Code(f"&{name}"))
        return self._surfaces[window]

    def _create(self, step: Step) -> None:
        info, instance = step.given("pCreateInfo"), step.device.ancestor("VkInstance")
        if not instance:
            raise Refusal("is made on a device that has no instance")
        unchain(info, lambda name: "PresentMode" in name or registry().struct(name).platform)
        window = self._program.variables.of("VkSurfaceKHR", info["surface"]) or Variable("VkSurfaceKHR", "")
        info["surface"] = self._surface(window, instance)
        info.update(_OF_ANY_SURFACE)
        self._program.write(step)

    def _destroy_surface(self, step: Step) -> None:
        window = self._program.variables.of("VkSurfaceKHR", step.values["surface"])
        if window in self._surfaces:
            step.values["surface"] = self._surfaces[window]
            self._program.write(step)

    def _acquire(self, step: Step) -> None:
        info = step.given("pAcquireInfo") if "pAcquireInfo" in step.values else step.values
        if _has_acquired(step):
            name = Code(self._program.variables.fresh("image_index"))
            self._program.add(f"uint32_t {name} = 0")
            swapchain = self._program.variable("VkSwapchainKHR", info["swapchain"])
            self._indices[swapchain, step.values["pImageIndex"]] = name
            step.values["pImageIndex"] = Code(f"&{name}")
        if _has_acquired(step) or step.is_fault:
            self._program.write(step)

    def _present(self, step: Step) -> None:
        info = step.given("pPresentInfo")
        unchain(info, lambda name: "PresentMode" in name or registry().struct(name).platform)
        swapchains = [self._program.variable("VkSwapchainKHR", handle) for handle in info["pSwapchains"] or ()]
        pairs = zip(swapchains, info["pImageIndices"] or (), strict=False)
        info["pImageIndices"] = [self._indices.get((swapchain, index), index) for swapchain, index in pairs]
        self._program.write(step)
