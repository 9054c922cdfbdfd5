/* Reads a presented image back, as 8-bit RGB. */
#pragma once
#include "calls/call.h"

uint32_t usage_for_screenshots(void);
bool wants_screenshot(uint32_t frame);
VkResult take_screenshot(call *c, const VkSwapchainCreateInfoKHR *chain, VkImage image, uint32_t ordinal);
