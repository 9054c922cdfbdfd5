/* Plays the record batches that its standard input announces. `replay/player.py` starts it. */
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "loop/play.h"
#include "machine/gpu.h"

int main(int argc, char **argv) {
    if (argc != 9) return fputs("This program is a part of `vktrace replay`.\n", stderr), 2;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
#ifdef M_TOP_PAD
    mallopt(M_TOP_PAD, 64 << 20); /* drivers free and allocate a frame's commands again and again */
#endif
    report_open(atoi(argv[1]), atoi(argv[2]));
    options = (player_options){argv[3], argv[4], argv[5], atoi(argv[6])};
    gpu_open();
    static batch calls;
    tray trays[] = {{.fd = atoi(argv[7])}, {.fd = atoi(argv[8])}};
    bool previewing = true;
    for (int turn = 0; status->phase = PHASE_READING, batch_read(&calls, STDIN_FILENO, &trays[turn]); turn = !turn) {
        status->phase = PHASE_CALLING;
        if (previewing && !calls.is_preview) previewing = false, report(EVENT_STARTED, NULL, 0);
        play_batch(&calls);
        send(STDIN_FILENO, "", 1, MSG_NOSIGNAL); /* the tray is free */
    }
    status->phase = PHASE_FINISHING;
    play_finish();
    stop(EVENT_DONE, NULL, 0);
}
