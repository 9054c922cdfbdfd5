"""Invalidations are legal. They are counted by cause, and passed up from secondary to primary."""

import pytest

from support.program import CONTINUE, ONCE, SIMULTANEOUS, Program
from support.verdicts import checked


def taken(p):
    secondary = p.secondary()
    p.wrapping(secondary)
    p.wrapping(secondary)


def shared(p):
    secondary = p.secondary(SIMULTANEOUS)
    p.wrapping(secondary)
    p.wrapping(secondary)


def reset_with_its_pool(p):
    pool = p.new_pool()
    p.wrapping(p.secondary(pool=pool))
    p.vkResetCommandPool(p.device, pool)


def reset_together(p):
    p.wrapping(p.secondary())
    p.vkResetCommandPool(p.device, p.pool)


def freed_with_its_pool(p):
    pool = p.new_pool()
    p.wrapping(p.secondary(pool=pool))
    p.vkDestroyCommandPool(p.device, pool)


def one_time_secondary(p):
    p.wait_for(p.submit(p.wrapping(p.secondary(ONCE)), fence=p.fence()))


def destroyed_three_levels_down(p):
    p.allow_nesting()
    buffer = p.buffer()
    p.wrapping(p.end(p.execute(p.open_secondary(), p.filling(buffer))))
    p.vkDestroyBuffer(p.device, buffer)


def handle_of_a_destroyed_buffer_reused(p):
    buffer = p.buffer()
    p.vkDestroyBuffer(p.device, buffer)
    p.vkCreateBuffer(p.device, {}, pBuffer=buffer)
    p.wrapping(p.filling(buffer))


def one_of_two_equal_objects_destroyed(p):
    sampler = p.vkCreateSampler(p.device, {})
    p.vkCreateSampler(p.device, {}, pSampler=sampler)
    p.vkCmdPushDescriptorSet(p.primary(), pDescriptorWrites=[{"pImageInfo": [{"sampler": sampler}]}])
    p.vkDestroySampler(p.device, sampler)


def same_handle_on_another_device(p):
    buffer = p.buffer()
    p.filling(buffer)
    p.vkCreateBuffer(p.new_device(), {}, pBuffer=buffer)
    p.vkDestroyBuffer(p.device, buffer)


def inherited_render_pass_destroyed(p):
    render_pass = p.vkCreateRenderPass(p.device, {"pSubpasses": [{}]})
    p.secondary(CONTINUE, renderPass=render_pass)
    p.vkDestroyRenderPass(p.device, render_pass)


def end_failed(p):
    p.vkEndCommandBuffer(p.primary(), result="VK_ERROR_OUT_OF_HOST_MEMORY")


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (taken, {"secondary-taken": 1}),
        (shared, {}),
        (reset_with_its_pool, {"secondary-reset": 1}),
        (reset_together, {}),
        (freed_with_its_pool, {"secondary-freed": 1}),
        (one_time_secondary, {"one-time-submit": 2}),
        (destroyed_three_levels_down, {"object-destroyed": 3}),
        (handle_of_a_destroyed_buffer_reused, {}),
        (one_of_two_equal_objects_destroyed, {}),
        (same_handle_on_another_device, {}),
        (inherited_render_pass_destroyed, {}),
        (end_failed, {"end-failed": 1}),
    ],
)
def test_invalidations_are_counted_and_are_no_findings(write, expected):
    program = Program()
    write(program)
    report = checked(program)
    assert (report.invalidations, report.findings) == (expected, [])
