"""What a trace may ask of its reader. Each limit is far above what games bring."""

MAX_CALLS = (1 << 32) - 2
MAX_MESSAGE_HEADER = 64 << 20  # the metadata of one Arrow message
MAX_BATCH_BYTES = 4 << 30  # one record batch, once decompressed
MAX_STACK_TABLE_BYTES = 256 << 20  # all of a trace's stacks and symbols, once decompressed
MAX_STACK_FRAMES = 4096  # in one stack, with the inlined ones
MAX_NESTING = 16  # structs within structs, pNext aside
MAX_CHAIN = 256  # structs in one pNext chain
MAX_RECORD_CHARACTERS = 256 << 20  # one call in JSON
MAX_RECORD_VALUES = 4 << 20  # the values in one call in JSON
MAX_FILLER = 16 << 20  # the characters between two calls in JSON
MAX_INFLATION = 400  # how many times its size a compressed file may unpack to...
FREE_INFLATION = 64 << 20  # ...beyond this many bytes
MAX_CAPTURE_BLOCK = 1 << 30  # one call or memory write in a GFXReconstruct capture, once decompressed
MAX_CONVERTER_MEMORY = 4 << 30
