"""The body of `main` while it is being written, and how a regular call is written into it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vktrace.analyzer.engine.repeated_arguments import Values, chain_of
from vktrace.formats.registry import Command, registry
from vktrace.formats.schema import Call
from vktrace.replay.export.data import Addresses, Arrays
from vktrace.replay.export.expressions import Expressions, Refusal, expected_count
from vktrace.replay.export.story import is_device_lost
from vktrace.replay.export.syntax import Code, Node, call, wrapped
from vktrace.replay.export.variables import Variable, Variables, noun

_EXPORTED_VERSIONS = ("1.0", "1.1", "1.2", "1.3")  # whose commands every loader of recent years exports


class Statement(NamedTuple):
    code: Node
    defines: str = ""  # a variable; the statement is left out if nothing uses that


class Remark(NamedTuple):
    """A comment. Without paragraphs, an empty line."""

    paragraphs: Sequence[str] = ()


@dataclass
class Step:
    """One call of the trace. A handler may change `values`, and may put `Code` in the place of any of them."""

    number: int
    call: Call
    command: Command
    values: Values
    on: Variable | None  # the object that is its first parameter
    is_fault: bool  # a rule is broken here, or the failure happens here
    is_cause: bool  # of such a fault

    @property
    def has_succeeded(self) -> bool:
        return self.call.span is not None and (self.call.result or 0) >= 0

    @property
    def first(self) -> str:
        return self.on.code if self.on else "VK_NULL_HANDLE"

    @property
    def device(self) -> Variable:
        device = self.on and self.on.ancestor("VkDevice")
        if not device:
            raise Refusal("is made on no device")
        return device

    def given(self, name: str) -> Values:
        """The struct that this parameter points to."""
        if not isinstance(found := self.values[name], dict):
            raise Refusal(f"has a null {name}")
        return found

    def outputs(self) -> list[int]:
        """The handles that came out of the call."""
        found = self.values.get(self.command.creates)
        return found if isinstance(found, list) else [found or 0]


Handler = Callable[[Step], None]


def unchain(struct: Values, unwanted: Callable[[str], object]) -> list[str]:
    """Takes structs out of the chain by their names, and returns those."""
    links = {id(link): (link, registry().struct_for(link["sType"]).name) for link in chain_of(struct)}.values()
    struct["pNext"] = None
    for link, name in links:
        if not unwanted(name):
            link["pNext"] = None
            struct["pNext"] = struct = link
    return [name for _, name in links if unwanted(name)]


class Program:
    def __init__(self, calls: Sequence[Call]) -> None:
        self.variables = Variables(enumerate(calls))
        self.addresses = Addresses()
        self.arrays = Arrays(self.variables, self.addresses, self.add)
        self.expressions = Expressions(self.arrays, self.addresses, self.code_of, self._name_struct)
        self.body: list[Statement | Remark] = []
        self.notes: dict[str, None] = {}  # how the exported program differs from the recorded one
        self.takes_strange_handles = False  # a handle that the trace never created may be the very mistake

    def note(self, text: str) -> None:
        self.notes[text] = None

    def remark(self, *paragraphs: str) -> None:
        self.body.append(Remark(paragraphs))

    def add(self, code: Node, defines: str = "") -> None:
        self.body.append(Statement(code, defines))

    def define(self, type: str, name: str, value: Node) -> Code:
        """A variable, which is left out again if nothing uses it."""
        self.add(wrapped(f"{type} {name} = ", value), name)
        return Code(name)

    def _name_struct(self, type: str, initializer: Node) -> Code:
        return self.define(type, self.variables.fresh(noun(type).removeprefix("physical_device_")), initializer)

    def code_of(self, object_type: int, handle: int) -> str:
        variable, type = self.variables.get(object_type, handle), registry().type_names.get(object_type, "uint64_t")
        if variable and variable.code:
            return variable.code
        if self.takes_strange_handles and not variable:
            return f"({type}){{({type}){handle:#x}}}"
        raise Refusal(f"uses a {type} that {'only the program had' if variable else 'the trace never created'}")

    def variable(self, type: str, handle: int) -> Variable:
        if found := self.variables.of(type, handle):
            return found
        raise Refusal(f"uses a {type} that the trace never created")

    def function(self, command: Command, on: Variable | None) -> str:
        instance = on and on.ancestor("VkInstance")
        if not instance or (command.version in _EXPORTED_VERSIONS and command.name == command.canonical):
            return command.name
        return f"LOAD({instance.code}, {command.name})"

    def arguments(self, command: Command, values: Values) -> list[Node]:
        """All but the dispatchable one."""
        parameters = [member for member in command.params.members if member.name != "return"]
        return [self.expressions.member(command.params, member, values) for member in parameters]

    def invocation(self, command: Command, on: Variable | None, values: Values) -> Node:
        first = [on.code if on else "VK_NULL_HANDLE"] * bool(command.dispatch)
        return call(self.function(command, on), *first, *self.arguments(command, values))

    def issue(self, name: str, on: Variable, **values: object) -> None:
        """A call that the trace does not have."""
        command = registry().command(name)
        code = self.invocation(command, on, values)
        self.add(call("CHECK", code) if command.returns == "VkResult" else code)

    def declare(self, step: Step, type: str, handle: int, info: Values | None = None) -> Variable:
        name = self.variables.name_for(type, step.number, handle)
        self.add(f"{self.expressions.spelling(type)} {name}" + " = VK_NULL_HANDLE" * (not step.has_succeeded))
        return self.variables.add(handle, Variable(type, name, step.on, info or {}))

    def declare_outputs(self, step: Step) -> Callable[[], None]:
        """Points the call at new variables. Until the result is called, its own arguments cannot see them."""
        output, handles = step.command.params.member(step.command.creates), step.outputs()
        if len(handles) < (expected := expected_count(step.command.params, output, step.values) or 0):
            raise Refusal(f"is damaged: {output.name} holds {len(handles):,} elements, not {expected:,}")
        type = output.type
        info = step.values.get("pCreateInfo") or step.values.get("pAllocateInfo") or {}
        spelled = self.expressions.spelling(type)
        if len(handles) == 1:
            codes = [self.variables.name_for(type, step.number, handles[0])]
            self.add(f"{spelled} {codes[0]}" + " = VK_NULL_HANDLE" * (not step.has_succeeded))
            step.values[step.command.creates] = Code(f"&{codes[0]}")
        else:
            array = self.variables.fresh(f"{noun(type)}s")
            codes = [f"{array}[{index}]" for index in range(len(handles))]
            self.add(f"{spelled} {array}[{len(handles)}]")
            step.values[step.command.creates] = Code(array)

        def publish() -> None:
            for handle, code in zip(handles, codes, strict=True):
                if len(handles) > 1 and self.variables.has_debug_name(step.number, handle):
                    code = self.define(spelled, self.variables.name_for(type, step.number, handle), code)
                self.variables.add(handle, Variable(type, code, step.on, info))

        return publish

    def write(self, step: Step, invocation: Callable[[], Node] | None = None) -> None:
        """Writes the call as it stands, or as `invocation` has it once the outputs have their variables."""
        command = step.command
        publish = self.declare_outputs(step) if command.creates and any(step.outputs()) else None
        code = invocation() if invocation else self.invocation(command, step.on, step.values)
        # The program went on after an error, and so does this one, unless the error is what it is meant to show.
        is_checked = command.returns == "VkResult" and ((step.call.result or 0) >= 0 or is_device_lost(step.call))
        self.add(call("CHECK", code) if is_checked else code)
        if publish:
            publish()

    def do_without(self, step: Step) -> None:
        """Leaves the call out, and with it the calls that use what it made."""
        if step.command.creates:
            type = step.command.params.member(step.command.creates).type
            for handle in step.outputs():
                self.variables.add(handle, Variable(type, "", step.on, step.values.get("pCreateInfo") or {}))
