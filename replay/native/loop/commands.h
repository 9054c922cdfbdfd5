/* Which commands are regular, special, or not for the driver. */
#pragma once
#include "calls/call.h"

typedef enum {
    RETURNS_LATE = 1, /* observes other threads' work, so it is played where it returned */
    ON_QUEUE = 2,     /* must keep its place among the operations of its queue */
    QUIET = 4,        /* has no effect, so it is no loss if it cannot be played */
    PLAIN = 8         /* can go to the driver without its handler, if the program died in it */
} trait;

typedef struct {
    VkResult (*play)(call *c);
    unsigned traits;
} handler;
const handler *handler_for(const vkt_command *command);
/* Replaces the function of a command that is no alias, and keeps its traits. */
void set_handler(unsigned command, handle *play);
