import pytest

from support.program import COMPUTE_FAMILY, GRAPHICS_FAMILY, ONCE, SIMULTANEOUS, Program, chained
from support.verdicts import breaks, each_breaks


def both(classic, second, causes=None):
    """The test for each submit command. `submit` stands for the command in `causes`."""

    def decorate(write):
        for submit, command, ids in (
            (Program.submit, "vkQueueSubmit", classic),
            (Program.submit2, "vkQueueSubmit2", second),
        ):
            named = [f"VUID-{id}" if "-" in id else f"VUID-{command}-{ARRAYS[command]}-{id}" for id in ids.split()]
            test = breaks(*named, causes=causes and causes.replace("submit", command), submit=[submit])(write)
            globals()[f"test_{write.__name__}_by_{command}"] = test

    return decorate


ARRAYS = {"vkQueueSubmit": "pCommandBuffers", "vkQueueSubmit2": "commandBuffer"}


@both("00070", "03874", causes="vkBeginCommandBuffer")
def not_ended(p, bad, submit):
    buffer = p.primary()
    submit(p, buffer if bad else p.end(buffer))


@both("00070", "03874", causes="vkBeginCommandBuffer submit vkDeviceWaitIdle")
def used_up(p, bad, submit):
    buffer = p.end(p.primary(ONCE if bad else 0))
    submit(p, buffer)
    p.idle()
    submit(p, buffer)


@both("00070", "03874", causes="vkCmdExecuteCommands vkCmdExecuteCommands")
def secondary_taken(p, bad, submit):
    secondary = p.secondary(0 if bad else SIMULTANEOUS)
    first = p.wrapping(secondary)
    p.wrapping(secondary)
    submit(p, first)


@both("00070", "03874", causes="vkCmdExecuteCommands vkBeginCommandBuffer")
def secondary_recorded_again(p, bad, submit):
    secondary = p.secondary()
    primary = p.wrapping(secondary)
    p.end(p.begin(secondary))
    submit(p, primary if bad else p.wrapping(secondary))


@both("00071", "03875", causes="vkBeginCommandBuffer submit")
def pending(p, bad, submit):
    buffer = p.end(p.primary(0 if bad else SIMULTANEOUS))
    submit(p, buffer)
    submit(p, buffer)


@both("00071", "03875")
def twice_in_one_submit(p, bad, submit):
    buffer = p.end(p.primary(0 if bad else SIMULTANEOUS))
    submit(p, buffer, buffer)


@both("00072 00070", "03876 03874", causes="vkCmdFillBuffer vkCmdExecuteCommands vkDestroyBuffer")
def secondary_invalid(p, bad, submit):
    buffer = p.buffer()
    primary = p.wrapping(p.filling(buffer))
    p.vkDestroyBuffer(p.device, buffer if bad else p.buffer())
    submit(p, primary)


@both("00073", "03877", causes="vkBeginCommandBuffer vkCmdExecuteCommands submit")
def secondary_pending(p, bad, submit):
    primary = p.wrapping(p.secondary(0 if bad else SIMULTANEOUS), flags=SIMULTANEOUS)
    submit(p, primary)
    submit(p, primary)


@both("00074", "03878")
def wrong_family(p, bad, submit):
    submit(p, p.end(p.primary(pool=p.new_pool(family=COMPUTE_FAMILY if bad else GRAPHICS_FAMILY))))


@both("VkSubmitInfo-pCommandBuffers-00075", "VkCommandBufferSubmitInfo-commandBuffer-03890")
def secondary_submitted(p, bad, submit):
    submit(p, p.secondary() if bad else p.wrapping(p.secondary()))


@both(
    "VkSubmitInfo-pCommandBuffers-parameter",
    "VkCommandBufferSubmitInfo-commandBuffer-parameter",
    causes="vkFreeCommandBuffers",
)
def freed(p, bad, submit):
    buffer = p.end(p.primary())
    p.free(buffer if bad else p.allocate())
    submit(p, buffer)


@pytest.mark.parametrize(("result", "queued"), [("VK_ERROR_OUT_OF_HOST_MEMORY", False), ("VK_SUCCESS", True)])
def test_a_submit_that_failed_leaves_the_buffer_executable(result, queued):
    p = Program()
    buffer = p.end(p.primary())
    p.vkQueueSubmit(p.queue, pSubmits=[{"pCommandBuffers": [buffer]}], result=result)
    p.vkResetCommandBuffer(buffer)
    assert p.ids() == ["VUID-vkResetCommandBuffer-commandBuffer-00045"] * queued


@each_breaks(
    {
        "VUID-VkSubmitInfo-pNext-04120": (1, False),
        "VUID-VkSubmitInfo-pNext-04148": (1, True),
        "VUID-VkSubmitInfo2-flags-03887": (2, False),
        "VUID-VkSubmitInfo2-flags-03886": (2, True),
    }
)
def test_protection(p, bad, case):
    version, protected = case
    buffer = p.end(p.primary(pool=p.new_pool("VK_COMMAND_POOL_CREATE_PROTECTED_BIT" if protected != bad else 0)))
    if version == 1:
        batch = {"pNext": chained("PROTECTED_SUBMIT_INFO", protectedSubmit=protected), "pCommandBuffers": [buffer]}
        p.vkQueueSubmit(p.queue, pSubmits=[batch])
    else:
        p.vkQueueSubmit2(
            p.queue, pSubmits=[{"flags": int(protected), "pCommandBufferInfos": [{"commandBuffer": buffer}]}]
        )
