"""What a trace may ask of its reader. Each limit is far above what games bring."""

MAX_CALLS = (1 << 32) - 2
MAX_MESSAGE_HEADER = 64 << 20  # the metadata of one Arrow message
MAX_BATCH_BYTES = 4 << 30  # one record batch, once decompressed
MAX_NESTING = 16  # structs within structs, pNext aside
MAX_CHAIN = 256  # structs in one pNext chain
