/* Plays the record batches on its standard input. `replay/player.py` starts it, and explains the arguments. */
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "player.h"

int main(int argc, char **argv) {
    if (argc != 7) return fputs("This program is a part of `vktrace replay`.\n", stderr), 2;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
#ifdef M_TOP_PAD
    mallopt(M_TOP_PAD, 64 << 20); /* drivers free and allocate a frame's commands again and again */
#endif
    report_open(atoi(argv[1]), atoi(argv[2]));
    options = (player_options){argv[3], argv[4], argv[5], atoi(argv[6])};
    gpu_open();
    static batch calls;
    for (bool previewing = true; status->phase = PHASE_READING, batch_read(&calls, STDIN_FILENO);) {
        status->phase = PHASE_CALLING;
        if (previewing && !calls.is_preview) previewing = false, report(EVENT_STARTED, NULL, 0);
        play_batch(&calls);
    }
    status->phase = PHASE_FINISHING;
    play_finish();
    stop(EVENT_DONE, NULL, 0);
}
