from support.program import EXECUTE, Program, chained
from support.verdicts import breaks, each_breaks

SUSPEND, RESUME = 2, 4


def by_submit(first, second):
    return each_breaks({"VUID-VkSubmitInfo-" + first: Program.submit, "VUID-VkSubmitInfo2-" + second: Program.submit2})


def render(p, buffer, flags, pipeline=None):
    p.in_rendering(flags=flags, buffer=buffer)
    if pipeline:
        p.vkCmdBindPipeline(buffer, 0, pipeline)
    p.vkCmdDraw(buffer)
    p.vkCmdEndRendering(buffer)
    return buffer


def rendering(p, new, flags, pipeline=None):
    return p.end(render(p, new(), flags, pipeline))


def acting(p, new, acts):
    buffer = new()
    (p.vkCmdPipelineBarrier if acts else p.vkCmdSetLineWidth)(buffer)
    return p.end(buffer)


def sampling_at(p, x):
    locations = {"pSampleLocations": [{"x": x, "y": 0.5}]}
    link = chained(
        "PIPELINE_SAMPLE_LOCATIONS_STATE_CREATE_INFO_EXT", sampleLocationsEnable=1, sampleLocationsInfo=locations
    )
    return p.pipeline(pMultisampleState={"pNext": link})


def with_samples_at(p, new, *places):
    p.has_limits(chained("PHYSICAL_DEVICE_SAMPLE_LOCATIONS_PROPERTIES_EXT"))
    return [rendering(p, new, flags, sampling_at(p, x)) for flags, x in zip((SUSPEND, RESUME), places, strict=True)]


@breaks(EXECUTE + "pCommandBuffers-06021")
def test_action_between_secondaries_is_reported_once(p, bad):
    new = p.open_secondary
    p.submit(p.wrapping(rendering(p, new, SUSPEND), acting(p, new, bad), rendering(p, new, RESUME)))


@breaks(EXECUTE + "pCommandBuffers-06021")
def test_action_in_a_nested_secondary(p, bad):
    p.allow_nesting()
    new = p.open_secondary
    p.wrapping(p.end(p.execute(new(), rendering(p, new, SUSPEND), acting(p, new, bad), rendering(p, new, RESUME))))


@breaks(EXECUTE + "pCommandBuffers-06022")
def test_pass_between_secondaries(p, bad):
    order = (SUSPEND, 0, RESUME) if bad else (SUSPEND, SUSPEND | RESUME, RESUME)
    p.wrapping(*(rendering(p, p.open_secondary, flags) for flags in order))


@breaks(EXECUTE + "variableSampleLocations-06023")
def test_sample_locations_of_secondaries(p, bad):
    p.wrapping(*with_samples_at(p, p.open_secondary, 0.5, 0.25 if bad else 0.5))


@by_submit("pCommandBuffers-06193", "commandBuffer-06192")
def test_resumed_but_never_suspended(p, bad, submit):
    submit(p, rendering(p, p.primary, 0 if bad else SUSPEND), p.wrapping(rendering(p, p.open_secondary, RESUME)))


@by_submit("pCommandBuffers-06014", "commandBuffer-06010")
def test_suspended_but_never_resumed(p, bad, submit):
    submit(p, rendering(p, p.primary, SUSPEND), rendering(p, p.primary, RESUME | SUSPEND * bad))


@by_submit("pCommandBuffers-06015", "commandBuffer-06011")
def test_action_between_primaries(p, bad, submit):
    submit(
        p,
        rendering(p, p.primary, SUSPEND),
        p.wrapping(acting(p, p.open_secondary, bad)),
        rendering(p, p.primary, RESUME),
    )


@by_submit("pCommandBuffers-06016", "commandBuffer-06012")
def test_pass_between_primaries(p, bad, submit):
    submit(p, *(rendering(p, p.primary, flags) for flags in ((SUSPEND, 0, RESUME) if bad else (SUSPEND, RESUME, 0))))


@by_submit("variableSampleLocations-06017", "variableSampleLocations-06013")
def test_sample_locations_of_primaries(p, bad, submit):
    submit(p, *with_samples_at(p, p.primary, 0.5, 0.25 if bad else 0.5))


@breaks(EXECUTE + "pCommandBuffers-06021")
def test_an_earlier_action_hides_no_later_one(p, bad):
    suspending, resuming = (rendering(p, p.open_secondary, flags) for flags in (SUSPEND, RESUME))
    primary = p.primary()
    p.vkCmdPipelineBarrier(primary)
    p.execute(primary, suspending)
    (p.vkCmdPipelineBarrier if bad else p.vkCmdSetLineWidth)(primary)
    p.execute(primary, resuming)


@breaks(EXECUTE + "variableSampleLocations-06023", severity="warning")
def test_given_sample_locations_may_be_the_standard_ones(p, bad):
    p.has_limits(chained("PHYSICAL_DEVICE_SAMPLE_LOCATIONS_PROPERTIES_EXT"))
    first, second = sampling_at(p, 0.5), p.pipeline(pMultisampleState={}) if bad else sampling_at(p, 0.5)
    p.wrapping(rendering(p, p.open_secondary, SUSPEND, first), rendering(p, p.open_secondary, RESUME, second))


@breaks(
    "VKTRACE-resume-mismatch", causes="vkCmdBeginRendering vkCmdBeginRendering", level=["primary", "open_secondary"]
)
def test_resumed_with_another_attachment(p, bad, level):
    view, buffers = p.view(), []
    for flags, target in ((SUSPEND, view), (RESUME, p.view() if bad else view)):
        buffer = p.in_rendering(target, flags=flags, buffer=getattr(p, level)())
        p.vkCmdEndRendering(buffer)
        buffers.append(p.end(buffer))
    p.submit(*buffers if level == "primary" else [p.wrapping(*buffers)])
