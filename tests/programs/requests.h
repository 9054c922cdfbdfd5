/* What a program may ask of the null driver, as the reference of vkCmdSetStencilReference. */
#pragma once
enum { REQUEST_STALL = 1000, REQUEST_CRASH, REQUEST_KILL, REQUEST_HANG, REQUEST_LOSE_DEVICE, REQUEST_FAIL };
enum { STALL_MICROSECONDS = 1500000 }; /* long enough for the call's batch to be written before it returns */

/* Of `copying_driver.c`: from now on, touching its mappings beyond their start is a crash. */
enum { REQUEST_GUARD = 1100, UNGUARDED_BYTES = 64 << 10 };
