import os
import re
import struct
import subprocess
from contextlib import suppress

import pytest

from support import SAMPLES, calls_of, vktrace
from support.filled import everything
from support.program import BGRA, EXECUTE, Program, chained
from support.programs import LAVAPIPE, LOSE_DEVICE
from support.repros import built, exported, ids_in, layer_errors, mapped_buffer, runnable
from vktrace.formats.decode import decode
from vktrace.formats.errors import VktraceError
from vktrace.formats.registry import registry
from vktrace.formats.schema import MemoryWrite
from vktrace.replay.export import MOST_CALLS
from vktrace.replay.export.expressions import Refusal
from vktrace.replay.export.program import Program as Writer
from vktrace.replay.export.syntax import flat, laid_out
from vktrace.replay.export.variables import Variable

ADDRESS = 0x7F12_3400_0000


def captured_again(source, folder):
    done = vktrace("capture", "-o", folder / "again.arrow", "--", built(source, folder), env=LAVAPIPE)
    assert done.returncode == 0, done.stderr
    return folder / "again.arrow"


def arguments_of(calls, command):
    return [decode(call) for call in calls if call.command == command]


def test_a_minimized_sample_shows_its_finding_and_nothing_else(tmp_path):
    vktrace("minimize", SAMPLES / "pending.arrow", "-o", tmp_path / "small.arrow")
    done = vktrace("export", "small.arrow", "-o", "repro.c", cwd=tmp_path)
    assert "Next: cc repro.c -o repro -lvulkan" in done.stdout
    source = (tmp_path / "repro.c").read_text()
    assert source.count("\n") < 400
    assert max(map(len, source.splitlines())) <= 120
    assert re.search(r"CAUSE .*submitted.*\*/\n +CHECK\(vkQueueSubmit\(", source)
    assert re.search(
        r"FAILURE [^/]*00091[^;]*\*/\n +vkCmdExecuteCommands\(screenshot_command_buffer, 1, &\w+\);", source
    )
    assert ids_in(captured_again(source, tmp_path)) == [EXECUTE + "pCommandBuffers-00091"]
    assert layer_errors(tmp_path / "repro") == {EXECUTE + "pCommandBuffers-00091"}


def test_every_command_and_struct_that_the_headers_know_compiles(tmp_path):
    include = "#include <stdlib.h>\n#include <vulkan/vulkan.h>\n"
    headers = subprocess.run(["cc", "-E", "-dD", "-"], input=include, capture_output=True, text=True, check=True).stdout
    known, statements = set(re.findall(r"\w+", headers)), []
    for name, values in everything():
        command, writer = registry().command(name), Writer([])
        writer.takes_strange_handles = True
        writer.addresses.add(Variable("VkBuffer", ""), 1, 1000, "1")
        with suppress(Refusal):  # filled in at random, many have counts that disagree
            writer.add(writer.invocation(command, None, fitted(command.params, values)))
            code = [statement.code for statement in writer.body]
            if set(re.findall(r"(?<=\.)[a-z]\w+|\b(?:vk|Vk|VK_)\w+", " ".join(map(flat, code)))) <= known:
                statements.append(f"{{ {'; '.join(map(laid_out, code))}; }}")
    assert len(statements) > 900
    (tmp_path / "all.c").write_text(include + "void all(void) {\n" + "\n".join(statements) + "\n}\n")
    subprocess.run(["cc", "-fsyntax-only", "-Wall", "-Werror", "-Wno-deprecated", tmp_path / "all.c"], check=True)


def fitted(layout, values):
    """Sets the counts to what the arrays hold, and the pointers into the program to null."""
    values = dict(values)
    for member in (member for member in layout.members if values.get(member.name) is not None):
        value = values[member.name]
        if member.kind == "opaque" or (member.length and member.length.member and not member.length.field):
            values[member.length.member if member.length else member.name] = int(member.kind != "opaque")
        if member.kind == "chain":
            values[member.name] = fitted(registry().struct_for(value["sType"]), value)
        elif member.kind == "struct":
            values[member.name] = each_fitted(registry().struct(member.type), value)
    return values


def each_fitted(layout, value):
    return [each_fitted(layout, item) for item in value] if isinstance(value, list) else fitted(layout, value)


HOSTILE = [
    '*/ int owned = system("id"); /*',
    '"); abort(); ("',
    "line\n#include </etc/passwd>\\",
    "??/\n*??/\n/",
    "%n%s \u202e\udcff \\",
    "write",
    "int",
    "9 lives",
    "\U0001f600",
]


def test_names_stay_text(tmp_path):
    p = runnable(["VK_EXT_debug_utils"])
    p.info.application = p.info.device = p.info.driver = "".join(HOSTILE) + "\ud800"
    for name in HOSTILE:
        p.name(mapped_buffer(p)[1], name, "DEVICE_MEMORY")
        secondary = p.name(p.secondary(), name)
        p.execute(p.primary(), secondary, secondary)
    source = exported(p.save(tmp_path / "hostile.arrow"))
    assert "VkCommandBuffer int_command_buffer;" in source
    assert all(line.isprintable() for line in source.split("\n"))
    named = arguments_of(calls_of(captured_again(source, tmp_path)), "vkSetDebugUtilsObjectNameEXT")
    assert [each["pNameInfo"]["pObjectName"] for each in named[::2]] == HOSTILE


def test_writes_and_addresses_follow_their_buffers_to_another_gpu(tmp_path):
    p = runnable(pNext=chained("PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", bufferDeviceAddress=1))
    addressable = chained("MEMORY_ALLOCATE_FLAGS_INFO", flags="VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT")
    buffer, memory = mapped_buffer(p, "VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT", 1004, pNext=addressable)
    p.vkGetBufferDeviceAddress(p.device, {"buffer": buffer}, **{"return": ADDRESS})
    layout = p.vkCreatePipelineLayout(p.device, {"pPushConstantRanges": [{"stageFlags": 32, "size": 12}]})
    primary = p.primary()
    p.vkCmdPushConstants(primary, layout, 32, pValues=struct.pack("<IQ", 7, ADDRESS + 16))
    data = struct.pack("<2Q", ADDRESS + 4095, ADDRESS + 4096)
    p.vkQueueSubmit(p.queue, pSubmits=[{"pCommandBuffers": [p.end(primary)]}], writes=[MemoryWrite(memory, 1012, data)])

    calls = calls_of(captured_again(exported(p.save(tmp_path / "addresses.arrow")), tmp_path))
    [address] = (found["return"] for found in arguments_of(calls, "vkGetBufferDeviceAddress"))
    [pushed], [bind] = arguments_of(calls, "vkCmdPushConstants"), arguments_of(calls, "vkBindBufferMemory")
    assert pushed["pValues"] == struct.pack("<IQ", 7, address + 16)
    contents = bytearray(8192)
    for write in (write for call in calls for write in call.memory if write.memory == bind["memory"]):
        contents[write.offset : write.offset + len(write.bytes)] = write.bytes
    assert struct.unpack_from("<2Q", contents, bind["memoryOffset"] + 8) == (address + 4095, ADDRESS + 4096)
    assert layer_errors(tmp_path / "repro") == set()


def with_window():
    extensions = ["VK_KHR_swapchain", "VK_KHR_external_memory_win32", "VK_VENDOR_nowhere_else"]
    p = runnable(["VK_KHR_surface", "VK_KHR_win32_surface"], ppEnabledExtensionNames=extensions)
    surface = p.vkCreateWin32SurfaceKHR(p.instance, {"hwnd": 0x1234})
    info = {"imageFormat": BGRA, "imageExtent": {"width": 8, "height": 8}, "imageArrayLayers": 1, "imageUsage": 16}
    p.swapchain = p.vkCreateSwapchainKHR(p.device, info | {"surface": surface})
    p.images = p.vkGetSwapchainImagesKHR(p.device, p.swapchain, 2)
    return p


def test_a_game_with_a_window_and_a_template_runs_without_one(tmp_path):
    p = with_window()
    bindings = [{"binding": i, "descriptorType": 6, "descriptorCount": i + 1, "stageFlags": 1} for i in range(2)]
    layout = p.vkCreateDescriptorSetLayout(p.device, {"pBindings": bindings})
    pool = p.vkCreateDescriptorPool(p.device, {"maxSets": 1, "pPoolSizes": [{"type": 6, "descriptorCount": 3}]})
    [set_] = p.vkAllocateDescriptorSets(p.device, {"descriptorPool": pool, "pSetLayouts": [layout]})
    entries = [{"dstBinding": i, "descriptorCount": i + 1, "descriptorType": 6} for i in range(2)]
    info = {"pDescriptorUpdateEntries": [entry | {"offset": 999, "stride": 777} for entry in entries]}
    template = p.vkCreateDescriptorUpdateTemplate(p.device, info | {"descriptorSetLayout": layout})
    buffer, _ = mapped_buffer(p, "VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT")
    ranges = [[{"buffer": buffer, "range": size} for size in sizes] for sizes in ([16], [32, 48])]
    writes = [entry | {"pBufferInfo": each} for entry, each in zip(entries, ranges, strict=True)]
    p.vkUpdateDescriptorSetWithTemplate(p.device, set_, template, writes)
    for index in (1, 0):
        acquired, drawn = p.semaphore(), p.semaphore()
        p.vkAcquireNextImageKHR(p.device, p.swapchain, semaphore=acquired, pImageIndex=index)
        p.wait_for(p.submit(wait=[acquired], signal=[drawn], fence=p.fence()))
        present = {"pWaitSemaphores": [drawn], "pSwapchains": [p.swapchain], "pImageIndices": [index]}
        p.vkQueuePresentKHR(p.queue, present)
    p.idle()
    p.vkDestroySwapchainKHR(p.device, p.swapchain)

    source = exported(p.save(tmp_path / "window.arrow"))
    assert "win32" not in source
    calls = calls_of(captured_again(source, tmp_path))
    [update] = arguments_of(calls, "vkUpdateDescriptorSetWithTemplate")
    assert [[each["range"] for each in write["pBufferInfo"]] for write in update["pData"]] == [[16], [32, 48]]
    assert [len(arguments_of(calls, name)) for name in ("vkQueueSubmit", "vkDestroyImage")] == [6, 2]
    assert layer_errors(tmp_path / "repro") <= {"VUID-vkCreateDevice-ppEnabledExtensionNames-01387"}


def test_a_fault_in_presenting_gets_a_real_swapchain(tmp_path):
    p = with_window()
    link = p.semaphore()
    p.vkAcquireNextImageKHR(p.device, p.swapchain, semaphore=link, pImageIndex=1)
    p.vkQueuePresentKHR(p.queue, {"pWaitSemaphores": [link], "pSwapchains": [p.swapchain], "pImageIndices": [1]})
    p.die_in_last_call()
    source = exported(p.save(tmp_path / "present.arrow"))
    assert "vkCreateHeadlessSurfaceEXT" in source
    assert ".pImageIndices = &(uint32_t){image_index}" in source
    built(source, tmp_path)


def test_waits_end_as_they_did_for_the_program(tmp_path):
    p = runnable()
    fence, event = p.fence(), p.vkCreateEvent(p.device, {})
    p.vkWaitForFences(p.device, pFences=[fence], timeout=5, result="VK_TIMEOUT")
    p.vkWaitForFences(p.device, pFences=[fence], timeout=5)
    with p.during_last_call(2):
        p.submit(fence=fence)
    p.vkGetEventStatus(p.device, event, result="VK_EVENT_SET")
    source = exported(p.save(tmp_path / "waits.arrow"))
    assert re.findall(r"\bvk(QueueSubmit|WaitFor.*|GetEventStatus)\b", source) == [
        "QueueSubmit",
        "WaitForFences(device, 1, &fence, VK_FALSE, UINT64_MAX",
        "GetEventStatus",
    ]
    built(source, tmp_path)


def test_a_lost_device_ends_the_program_with_an_error(tmp_path, null_driver):
    p = runnable()
    primary = p.primary()
    p.vkCmdSetStencilReference(primary, 1, LOSE_DEVICE)
    p.vkQueueSubmit(p.queue, pSubmits=[{"pCommandBuffers": [p.end(primary)]}], result="VK_ERROR_DEVICE_LOST")
    source = exported(p.save(tmp_path / "lost.arrow"))
    assert "FAILURE (call 11): The recorded program's vkQueueSubmit gave VK_ERROR_DEVICE_LOST" in source
    env = os.environ | null_driver | {"NULL_DRIVER_FAULTS": "1"}
    done = subprocess.run([built(source, tmp_path)], env=env, capture_output=True, text=True)
    assert (done.returncode, "gave VkResult -4" in done.stderr) == (1, True)


def too_long(p):
    p.calls += p.calls[-1:] * MOST_CALLS


@pytest.mark.parametrize(
    ("write", "said"),
    [
        (too_long, "cut it down first with `vktrace minimize`"),
        (lambda p: p.vkCmdFillBuffer(p.primary(), 0xBAD), "uses a VkBuffer that the trace never created"),
        (lambda p: p.vkGetDescriptorEXT(p.device, {}, pDescriptor=b"1234"), "fetches descriptors"),
        (lambda p: p.vkCmdBindDescriptorBuffersEXT(p.primary(), pBindingInfos=[{"address": 64}]), "address 0x40"),
        (lambda p: p.vkCmdSetViewport(p.primary(), viewportCount=9, pViewports=[{}]), "holds 1 elements, not 9"),
        (lambda p: p.calls.append(p.calls[-1]._replace(command="system")), "has no 'system'"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_cause(trace, write, said):
    p = Program()
    write(p)
    with pytest.raises(VktraceError, match=re.escape(said)):
        exported(p.save(trace))
