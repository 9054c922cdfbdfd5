from support.program import Program
from support.queueing import fail


def labelled_work(p, name, label):
    buffer = p.name(p.primary(), name)
    p.vkCmdBeginDebugUtilsLabelEXT(buffer, {"pLabelName": label})
    p.vkCmdEndDebugUtilsLabelEXT(buffer)
    return p.end(buffer)


def test_a_lost_device_lists_the_submits_in_flight_once():
    p = Program()
    p.wait_for(p.submit(labelled_work(p, "upload", "textures"), fence=p.fence()))
    p.vkQueueBeginDebugUtilsLabelEXT(p.queue, {"pLabelName": "level 2"})
    fence = p.submit(labelled_work(p, "scene", "shadows {0}"), fence=p.fence())
    submit = p.last
    p.wait_for(fence, result="VK_ERROR_DEVICE_LOST")
    p.idle()
    fail(p, "VK_ERROR_DEVICE_LOST")
    [incident] = p.check(window_calls=submit + 1).incidents
    [call], [pending] = incident.calls, incident.pending
    assert (incident.kind, call.command, incident.pending_count) == ("device-lost", "vkWaitForFences", 1)
    assert (pending.call, pending.labels) == (submit, ("level 2",))
    assert 'primary "scene"' in pending.message
    assert '"shadows {0}"' in pending.message


def test_the_calls_that_a_trace_ends_inside():
    p = Program()
    for _ in range(20):
        fence = p.submit(p.end(p.primary()), fence=p.fence())
    with p.on_thread(2):
        p.wait_for(fence)
        p.die_in_last_call()
    p.vkCmdSetLineWidth(p.name(p.primary(), "hud"))
    p.die_in_last_call()
    [incident] = p.check(window_calls=len(p.calls) - 2).incidents
    assert [(call.command, call.thread) for call in incident.calls] == [
        ("vkWaitForFences", 2),
        ("vkCmdSetLineWidth", 1),
    ]
    assert 'primary "hud"' in incident.calls[1].message
    assert (incident.kind, incident.pending_count, len(incident.pending)) == ("unfinished-call", 20, 12)
