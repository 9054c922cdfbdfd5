/* vkCopyMemoryToImage, whose lengths follow from the image's format. */
#pragma once
#include "calls/call.h"

handle copy_memory_to_image;
