/* What the player tells the process that started it. `replay/player.py` is the other end. */
#pragma once
#include <stddef.h>
#include <stdint.h>

typedef enum {
    EVENT_DEVICE,     /* the name of the chosen device */
    EVENT_STARTED,    /* the preview is over */
    EVENT_NOTE,       /* something that is not reproduced */
    EVENT_VALIDATION, /* severity, ID and text, separated by zero bytes */
    EVENT_SCREENSHOT, /* frame, swapchain, width and height, then RGB rows */
    EVENT_DIFFERS,    /* the VkResult of a call that had succeeded for the program */
    EVENT_FAILED,     /* the same, where replay cannot go on */
    EVENT_REFUSED,    /* the call is damaged */
    EVENT_UNABLE,     /* the machine lacks something */
    EVENT_DONE
} event_kind;

typedef enum { PHASE_STARTING, PHASE_READING, PHASE_CALLING, PHASE_FINISHING } phase;

#define NO_CALL UINT32_MAX

/* Shared memory, so that it outlives a crash. */
typedef struct {
    uint32_t call, phase, last_submit, crashed_on_driver_thread;
} player_status;
extern volatile player_status *status;

#define PRINTF __attribute__((format(printf, 1, 2)))

void report_open(int events, int shared_status);
void report(event_kind kind, const void *data, size_t size);
PRINTF void note(const char *format, ...);

_Noreturn void stop(event_kind kind, const void *data, size_t size);
_Noreturn PRINTF void refuse(const char *format, ...);
_Noreturn PRINTF void unable(const char *format, ...);
