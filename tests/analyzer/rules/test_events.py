from support.queueing import submit, submit2
from support.together import Together

cases = Together()

COMPUTE, TRANSFER, HOST = 0x800, 0x1000, 0x4000


def new_event(p):
    return p.vkCreateEvent(p.device, {})


def set_event(p, buffer, event, stages=COMPUTE):
    p.vkCmdSetEvent(buffer, event, stages)


def set_event2(p, buffer, event):
    p.vkCmdSetEvent2(buffer, event, {})


def wait(p, buffer, *events, stages=COMPUTE):
    p.vkCmdWaitEvents(buffer, pEvents=events, srcStageMask=stages)


def wait2(p, buffer, event):
    p.vkCmdWaitEvents2(buffer, pEvents=[event], pDependencyInfos=[{}])


def recorded(p, command, event):
    command(p, buffer := p.primary(), event)
    return p.end(buffer)


@cases.breaks("VUID-vkSetEvent-event-09543", causes="vkCmdWaitEvents vkQueueSubmit")
def test_set_after_the_submit(p, bad):
    work = recorded(p, wait, event := new_event(p))
    steps = [lambda: p.vkSetEvent(p.device, event), lambda: p.submit(work)]
    for step in reversed(steps) if bad else steps:
        step()


@cases.each_breaks({"vkResetEvent-event-03821": wait, "vkResetEvent-event-03822": wait2})
def test_reset_under_a_wait(p, bad, how):
    p.vkSetEvent(p.device, event := new_event(p))
    fence = p.submit(recorded(p, how, event), fence=p.fence())
    if not bad:
        p.wait_for(fence)
    p.vkResetEvent(p.device, event)


@cases.valid
def test_reset_before_the_wait_is_let_run(p):
    event, timeline = new_event(p), p.timeline()
    p.submit(recorded(p, set_event, event), recorded(p, wait, event), wait=[(timeline, 1)])
    p.vkResetEvent(p.device, event)
    p.vkSignalSemaphore(p.device, {"semaphore": timeline, "value": 1})


@cases.each_breaks(
    {"vkQueueSubmit-pCommandBuffers-00065": submit, "vkQueueSubmit2-commandBuffer-03867": submit2},
    causes="vkCmdSetEvent vkQueueSubmit vkCmdWaitEvents",
)
def test_on_two_queues(p, bad, how):
    p.submit(recorded(p, set_event, event := new_event(p)))
    how(p, recorded(p, wait, event), queue=p.other_queue if bad else p.queue)


@cases.each_breaks(
    {
        "vkCmdWaitEvents-pEvents-03847": (wait, set_event, set_event2),
        "vkCmdWaitEvents2-pEvents-03837": (wait2, set_event2, set_event),
    }
)
def test_set_by_the_other_version(p, bad, how):
    (waits, matching, other), buffer, event = how, p.primary(), new_event(p)
    (other if bad else matching)(p, buffer, event)
    waits(p, buffer, event)


@cases.breaks("VUID-vkCmdWaitEvents-srcStageMask-01158", causes="vkCmdSetEvent vkCmdSetEvent")
def test_source_stages(p, bad):
    buffer, first, second = p.primary(), new_event(p), new_event(p)
    set_event(p, buffer, first, COMPUTE)
    set_event(p, buffer, second, TRANSFER)
    wait(p, buffer, first, second, stages=COMPUTE if bad else COMPUTE | TRANSFER | HOST)


@cases.breaks("VUID-vkCmdWaitEvents-srcStageMask-01158")
def test_an_earlier_command_buffer_may_have_set_other_stages(p, bad):
    buffer, event = p.primary(), new_event(p)
    if bad:
        p.vkCmdResetEvent(buffer, event, COMPUTE)
    set_event(p, buffer, event, COMPUTE)
    wait(p, buffer, event, stages=COMPUTE | TRANSFER)


@cases.each_breaks(
    {
        "vkSetEvent-event-03941": "vkSetEvent",
        "vkResetEvent-event-03823": "vkResetEvent",
        "vkGetEventStatus-event-03940": "vkGetEventStatus",
    },
    causes="vkCreateEvent",
)
def test_for_the_device_alone(p, bad, how):
    p.call(how, p.device, p.vkCreateEvent(p.device, {"flags": int(bad)}))


@cases.breaks("VUID-vkCmdWaitEvents-pEvents-03847")
def test_a_secondary_may_set_the_event_anew(p, bad):
    buffer, event, secondary = p.primary(), new_event(p), p.open_secondary()
    p.vkCmdResetEvent(secondary, event, COMPUTE)
    set_event(p, secondary, event)
    set_event2(p, buffer, event)
    p.execute(p.primary() if bad else buffer, p.end(secondary))
    wait(p, buffer, event)
