"""Arguments with every member set, for any command or struct of the registry."""

from itertools import count

from vktrace.formats.encode import is_raw
from vktrace.formats.registry import Kind, registry


class Filler:
    def __init__(self):
        self.numbers = count(1)

    def number(self):
        return next(self.numbers) % 100 + 1

    def element(self, member, selector):
        if member.kind is Kind.STRUCT:
            return self.struct(registry().struct(member.type), selector)
        return self.number() / 4 if member.kind is Kind.FLOAT else self.number()

    def member(self, member, selector):
        if member.kind is Kind.CHAIN:
            return None
        if member.kind is Kind.CHAR:
            return ["é", "b"] if member.pointers > 1 else "é"
        if is_raw(member):
            return bytes(self.number() for _ in range(8))
        if member.pointers > 1:
            return [[self.element(member, selector)], [self.element(member, selector)]]
        if member.length:
            return [self.element(member, selector) for _ in range(2)]
        if member.shape:
            return [self.member(member._replace(shape=member.shape[1:]), selector) for _ in range(member.shape[0])]
        return self.element(member, selector)

    def struct(self, layout, selector=None):
        members = layout.members
        if layout.union:
            selected = [m for m in members if selector in m.selection]
            members = selected[:1] or [max(members, key=lambda m: m.footprint)]
        selectors = {
            m.selector: next(v for choice in registry().struct(m.type).members for v in choice.selection)
            for m in members
            if m.selector and m.kind is Kind.STRUCT
        }
        values = {}
        for member in members:
            if member.bitfields:
                values |= {name: 1 for name, _ in member.bitfields}
            else:
                values[member.name] = self.member(member, selectors.get(member.selector))
        return values | selectors | ({} if layout.stype is None else {"sType": layout.stype})


def filled_command(name):
    command = registry().command(name)
    return ({command.dispatch_name: 0x7000} if command.dispatch else {}) | Filler().struct(command.params)


def filled_chain(name):
    """Arguments of vkCreateFence that carry the struct in their pNext chain."""
    values = filled_command("vkCreateFence")
    values["pCreateInfo"]["pNext"] = Filler().struct(registry().struct(name))
    return values


def everything():
    """(command, arguments) for every command, and for every struct that can be chained."""
    api = registry()
    yield from ((name, filled_command(name)) for name in api.names("command"))
    for name in api.names("struct"):
        if api.struct(name).stype is not None:
            yield "vkCreateFence", filled_chain(name)
