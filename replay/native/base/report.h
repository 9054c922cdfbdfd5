/* What the player tells the process that started it. `replay/player.py` is the other end. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum {
    EVENT_DEVICE,     /* the name of the chosen device */
    EVENT_STARTED,    /* the preview and the rehearsal are over */
    EVENT_LACKS,      /* an extension or a feature that the program turned on, and may never use */
    EVENT_ADAPTED,    /* something that is done in another way */
    EVENT_GUESSED,    /* the same, where replay may be wrong */
    EVENT_NOTE,       /* something that is not reproduced */
    EVENT_OMITTED,    /* the same, where the result would be wrong */
    EVENT_DECLINED,   /* replay does not go on with its omissions */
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

void report_open(int events, int shared_status, bool is_forced, bool takes_pictures);
void report(event_kind kind, const void *data, size_t size);

/* Each sentence is reported once. */
PRINTF void lacks(const char *format, ...);
PRINTF void adapted(const char *format, ...);
PRINTF void guess(const char *format, ...);
PRINTF void note(const char *format, ...);
/* Unless it is forced, replay does not start after an omission, and ends at one that it could not foresee. */
PRINTF void omit(const char *format, ...);
/* An omission if there are pictures to take, and otherwise a note. */
PRINTF void spoil(const char *format, ...);
void report_start(void);

_Noreturn void stop(event_kind kind, const void *data, size_t size);
_Noreturn PRINTF void refuse(const char *format, ...);
_Noreturn PRINTF void unable(const char *format, ...);
