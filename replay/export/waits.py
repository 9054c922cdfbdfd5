"""Where the program saw work complete, the exported one waits for it. Where it saw none complete, it does not ask:
the answer might now be yes, and that would hide the fault."""

from vktrace.formats.jsonl import result_name
from vktrace.formats.registry import registry
from vktrace.replay.export.program import Handler, Program, Step
from vktrace.replay.export.syntax import Code, call

_FOREVER = Code("UINT64_MAX")


class Waits:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._events_set: set[int] = set()  # as far as the host knows

    def handlers(self) -> dict[str, Handler]:
        return {
            "vkWaitForFences": self._wait,
            "vkWaitSemaphores": self._wait,
            "vkGetFenceStatus": self._poll,
            "vkGetQueryPoolResults": self._poll,
            "vkGetSemaphoreCounterValue": self._await_value,
            "vkGetEventStatus": self._await_event,
            "vkSetEvent": self._set_event,
        }

    def _is_answered(self, step: Step) -> bool:
        """Writes the call, or says why it is left out, unless it showed the program that work was complete."""
        if step.is_fault:
            self._program.write(step)
        elif step.call.result != 0 and step.is_cause:
            result = (
                "never returned" if step.call.result is None else f"gave {result_name(registry(), step.call.result)}"
            )
            self._program.remark(
                f"The program's {step.command.name} {result}. It is left out, as it might succeed now."
            )
        return step.call.result == 0 and not step.is_fault

    def _wait(self, step: Step) -> None:
        if step.call.result != registry().constant("VK_TIMEOUT"):
            step.values["timeout"] = _FOREVER
        if self._is_answered(step):
            self._program.write(step)

    def _poll_for(self, answer: str, step: Step) -> None:
        self._program.add(call("POLL", answer, self._program.invocation(step.command, step.on, step.values)))

    def _poll(self, step: Step) -> None:
        if self._is_answered(step):
            self._poll_for("VK_SUCCESS", step)

    def _await_value(self, step: Step) -> None:
        if self._is_answered(step) and step.values["pValue"]:
            suffix = step.command.name.removeprefix(step.command.canonical)
            info = {"semaphoreCount": 1, "pSemaphores": [step.values["semaphore"]], "pValues": [step.values["pValue"]]}
            info["sType"] = registry().struct("VkSemaphoreWaitInfo").stype
            self._program.issue(f"vkWaitSemaphores{suffix}", step.device, pWaitInfo=info, timeout=_FOREVER)

    def _set_event(self, step: Step) -> None:
        self._events_set.add(step.values["event"])
        self._program.write(step)

    def _await_event(self, step: Step) -> None:
        """That an event is reset shows progress only if it was known to be set."""
        event = step.values["event"]
        if step.is_fault:
            self._program.write(step)
        elif step.call.result == registry().constant("VK_EVENT_SET"):
            self._events_set.add(event)
            self._poll_for("VK_EVENT_SET", step)
        elif event in self._events_set:
            self._events_set.remove(event)
            self._poll_for("VK_EVENT_RESET", step)
