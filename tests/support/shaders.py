"""Small SPIR-V modules for tests, and a program that dispatches them with descriptor sets."""

import struct

from support.program import chained

COMPUTE_POINT, COMPUTE_STAGE, FRAGMENT_STAGE = 1, 0x20, 0x10
UNIFORM, TEXTURE = "VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER", "VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER"
ANY = "any"  # an index that is computed


def shader(*accesses, declared=(), model=5):
    """A module whose `main` calls a function with these accesses: (set, binding) or (set, binding, length, index).

    The `declared` ones are in the entry point's interface, and only a function that nothing calls makes them.
    """
    void, function_type, uint, main, called, uncalled, computed = range(1, 8)
    header, types, bodies, ids = [], [], {called: [], uncalled: []}, iter(range(8, 1000))
    variables = []
    for function, group in ((called, accesses), (uncalled, declared)):
        for number, binding, *array in group:
            variable, pointer, pointee = next(ids), next(ids), uint
            header += [(71, variable, 34, number), (71, variable, 33, binding)]
            if array:
                pointee, length, index = next(ids), next(ids), next(ids)
                types += [(43, uint, length, array[0]), (28, pointee, uint, length)]
                types += [] if array[1] == ANY else [(43, uint, index, array[1])]
                bodies[function].append((65, pointer, next(ids), variable, computed if array[1] == ANY else index))
            else:
                bodies[function].append((61, uint, next(ids), variable))
            types += [(32, pointer, 0, pointee), (59, pointer, variable, 0)]
            variables.append(variable)
    instructions = [(15, model, main, *struct.unpack("<2I", b"main\0\0\0\0"), *variables), *header]
    instructions += [(19, void), (33, function_type, void), (21, uint, 32, 0), *types]
    for function, body in {main: [(57, void, next(ids), called)], **bodies}.items():
        instructions += [(54, void, function, 0, function_type), (248, next(ids)), *body, (253,), (56,)]
    words = [0x07230203, 0x10400, 0, 1000, 0]
    for opcode, *operands in instructions:
        words += [len(operands) + 1 << 16 | opcode, *operands]
    return struct.pack(f"<{len(words)}I", *words)


def stage(p, code, stage=COMPUTE_STAGE):
    module = p.vkCreateShaderModule(p.device, {"codeSize": len(code), "pCode": code})
    return {"stage": stage, "module": module, "pName": "main"}


def compute_pipeline(p, *accesses, **more):
    """Its shader module is destroyed at once."""
    info = stage(p, shader(*accesses, **more))
    [pipeline] = p.vkCreateComputePipelines(p.device, pCreateInfos=[{"stage": info}])
    p.vkDestroyShaderModule(p.device, info["module"])
    return pipeline


def set_layout(p, *counts, kind=UNIFORM, flags=0, **more):
    """A layout with a binding for each count."""
    bindings = [{"binding": i, "descriptorType": kind, "descriptorCount": n, **more} for i, n in enumerate(counts)]
    flagged = chained("DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO", pBindingFlags=[flags] * len(counts))
    return p.vkCreateDescriptorSetLayout(p.device, {"pNext": flagged, "pBindings": bindings})


def new_set(p, layout, **outputs):
    """A set from a new pool, which is then `p.set_pool`."""
    p.set_pool = p.vkCreateDescriptorPool(p.device, {})
    return p.vkAllocateDescriptorSets(p.device, {"descriptorPool": p.set_pool, "pSetLayouts": [layout]}, **outputs)[0]


def write(p, descriptors, binding, *buffers, first=0):
    place = {"dstSet": descriptors, "dstBinding": binding, "dstArrayElement": first}
    infos = [{"buffer": buffer} for buffer in buffers]
    p.vkUpdateDescriptorSets(p.device, pDescriptorWrites=[place | {"descriptorType": UNIFORM, "pBufferInfo": infos}])


def bind(p, buffer, *sets, first=0, point=COMPUTE_POINT):
    p.vkCmdBindDescriptorSets(buffer, point, firstSet=first, pDescriptorSets=sets)


def dispatching(p, pipeline, *sets, first=0, buffer=None):
    """A primary that is still recording."""
    buffer = buffer or p.primary()
    bind(p, buffer, *sets, first=first)
    p.vkCmdBindPipeline(buffer, COMPUTE_POINT, pipeline)
    p.vkCmdDispatch(buffer)
    return buffer
