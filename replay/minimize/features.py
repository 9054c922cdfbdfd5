"""The extensions and features that a trace enables. A repro that asks for few of them runs on more GPUs."""

from collections.abc import Collection, Iterator
from contextlib import suppress

from vktrace.analyzer.engine.repeated_arguments import Values, chain_of
from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import Kind, Struct, registry
from vktrace.formats.schema import Call
from vktrace.replay.minimize.trimming import edited, keep_elements


def _features_in(layout: Struct, values: Values) -> Iterator[tuple[Values, str]]:
    for member in layout.members:
        if member.type == "VkPhysicalDeviceFeatures" and values[member.name]:
            yield from _features_in(registry().struct(member.type), values[member.name])
        elif member.kind is Kind.BOOL and not member.pointers and values[member.name]:
            yield values, member.name


def _features(struct: Values) -> list[tuple[Values, str]]:
    """The features that are on in one struct of the chain, each with the struct that holds it."""
    return list(_features_in(registry().struct_for(struct["sType"]), struct))


def requests_in(call: Call) -> list[str]:
    """Those of a vkCreateDevice. Robustness stays: a crash in spite of it says more than one without."""
    names = []
    with suppress(ArgumentError, TypeError, KeyError):
        info = decode(call, strict=True)["pCreateInfo"]
        names += [name for struct in (info, *chain_of(info)) for _, name in _features(struct)]
        names += filter(None, info["ppEnabledExtensionNames"] or ())
    return [name for name in names if "robust" not in name.lower()]


def without_requests(call: Call, names: Collection[str]) -> Call:
    def edit(values: Values) -> None:
        last = info = values["pCreateInfo"]
        keep_elements(info, "ppEnabledExtensionNames", "enabledExtensionCount", lambda name: name not in names)
        links = list(chain_of(info))
        for struct in (info, *links):
            struct["pNext"] = None
            for holder, name in _features(struct):
                holder[name] = int(name not in names)
        for link in links:
            if _features(link) or "Features" not in registry().struct_for(link["sType"]).name:
                last["pNext"] = last = link

    return edited(call, edit)
