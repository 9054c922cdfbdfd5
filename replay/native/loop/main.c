/* Plays the record batches that its standard input announces. `replay/player.py` starts it. */
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "loop/play.h"
#include "loop/rehearsal.h"
#include "machine/gpu.h"

enum { EVENTS = 1, STATUS, DEVICE, RECORDED_DEVICE, SCREENSHOTS, SWITCHES, TRAY, OTHER_TRAY, ARGUMENT_COUNT };

static void enter_pass(pass next) {
    static pass current;
    if (current == PASS_PREVIEW && next > current) current = PASS_REHEARSAL, end_preview();
    if (current == PASS_REHEARSAL && next > current) current = PASS_PLAY, end_rehearsal(), report_start();
}

static void take_batch(const batch *calls) {
    enter_pass(calls->pass);
    if (calls->pass == PASS_PREVIEW) preview_batch(calls);
    else if (calls->pass == PASS_REHEARSAL) rehearse_batch(calls);
    else play_batch(calls);
}

int main(int argc, char **argv) {
    if (argc != ARGUMENT_COUNT) return fputs("This program is a part of `vktrace replay`.\n", stderr), 2;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
#ifdef M_TOP_PAD
    mallopt(M_TOP_PAD, 64 << 20); /* drivers free and allocate a frame's commands again and again */
#endif
    const char *switches = argv[SWITCHES];
    if (strstr(switches, "quiet")) setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    report_open(atoi(argv[EVENTS]), atoi(argv[STATUS]), strstr(switches, "force"), *argv[SCREENSHOTS]);
    options = (player_options){argv[DEVICE], argv[RECORDED_DEVICE], argv[SCREENSHOTS], strstr(switches, "validate"),
                               strstr(switches, "memory")};
    gpu_open();
    static batch calls;
    tray trays[] = {{.fd = atoi(argv[TRAY])}, {.fd = atoi(argv[OTHER_TRAY])}};
    for (int turn = 0; status->phase = PHASE_READING, batch_read(&calls, STDIN_FILENO, &trays[turn]); turn = !turn) {
        status->phase = PHASE_CALLING;
        take_batch(&calls);
        send(STDIN_FILENO, &(char){wants_rehearsal()}, 1, MSG_NOSIGNAL); /* the tray is free */
    }
    status->phase = PHASE_FINISHING;
    play_finish();
    stop(EVENT_DONE, NULL, 0);
}
