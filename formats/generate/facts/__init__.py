"""Facts of the registry that only one part of vktrace needs, so that the others do not pay to load them.

Each module has a function `facts(vk)` of Khronos's `VulkanObject`. The build saves its result as JSON, and
`vktrace.formats.built.registry_facts` loads it by the module's name.
"""
