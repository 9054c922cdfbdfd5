/* A program that only opens a device, and then ends as it is told to:   probe [return | _exit | abort] [STATUS] */
#include <unistd.h>

#include "../../examples/headless.h"

int main(int argc, char **argv) {
    const char *ending = argc > 1 ? argv[1] : "return";
    int status = argc > 2 ? atoi(argv[2]) : 0;
    open_instance("probe", 0, NULL);
    open_device(NULL);
    if (!strcmp(ending, "_exit")) _exit(status);
    if (!strcmp(ending, "abort")) abort();
    return status;
}
