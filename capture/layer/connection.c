#include "connection.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "buffer.h"

enum { MILLISECOND = 1000 * 1000, PATIENCE_MS = 10 * 1000, LONGEST_PAUSE_MS = 100, PAUSE_MICROSECONDS = 200 };

static uint64_t patience = (uint64_t)PATIENCE_MS * MILLISECOND;

/* A pause that took very long counts as a short one: both processes were stopped, or the machine was asleep. */
static bool has_patience(uint64_t *waited, uint64_t pause_began) {
    *waited += smaller(monotonic_ns() - pause_began, LONGEST_PAUSE_MS * MILLISECOND);
    return *waited < patience;
}

static bool pause_patiently(uint64_t *waited) {
    uint64_t began = monotonic_ns();
    usleep(PAUSE_MICROSECONDS);
    return has_patience(waited, began);
}

void *attach_segment(int segment, size_t size) {
    struct shmid_ds status;
    if (shmctl(segment, IPC_STAT, &status) || status.shm_segsz != size) return NULL;
    void *memory = shmat(segment, NULL, 0);
    if (memory == (void *)-1) return NULL;
    madvise(memory, size, MADV_DONTDUMP);
    return memory;
}

/* The answer is sent in one piece. */
static bool ask(int peer, const char *path, invitation *answer) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    uint64_t waited = 0;
    while (connect(peer, (struct sockaddr *)&address, sizeof address))
        if (errno != EAGAIN || !pause_patiently(&waited)) return false;
    for (;;) {
        uint64_t began = monotonic_ns();
        if (poll(&(struct pollfd){peer, POLLIN, 0}, 1, LONGEST_PAUSE_MS) > 0)
            return recv(peer, answer, sizeof *answer, 0) == sizeof *answer;
        if (!has_patience(&waited, began)) return false;
    }
}

static bool receive_invitation(const char *path, invitation *answer) {
    int peer = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (peer < 0) return false;
    bool received = ask(peer, path, answer);
    close(peer);
    return received;
}

channel *connect_to_collector(void) {
    const char *path = getenv(CHANNEL_SOCKET_VARIABLE), *milliseconds = getenv("VKTRACE_PATIENCE_MS");
    if (!path) return NULL;
    if (milliseconds && atoi(milliseconds) > 0) patience = (uint64_t)atoi(milliseconds) * MILLISECOND;
    invitation answer;
    channel *c = receive_invitation(path, &answer) ? attach_segment((int)answer.segment, sizeof(channel)) : NULL;
    if (c && c->token == answer.token) return c;
    if (c) shmdt(c);
    fprintf(stderr, "vktrace: process %d cannot reach `vktrace capture`, and is not recorded\n", getpid());
    return NULL;
}

static void abandon(channel *c) {
    bool is_first = !atomic_exchange(&c->abandoned, true);
    c->closed = true;
    if (is_first)
        fprintf(stderr, "vktrace: process %d has waited %g s for `vktrace capture`, and goes on unrecorded\n", getpid(),
                (double)patience / 1e9);
}

bool wait_for_collector(channel *c, uint64_t *waited) {
    if (c->closed) return false;
    int state = pthread_mutex_trylock(&c->collector);
    if (state != EBUSY) {
        c->closed = true;
        if (state == 0 || state == EOWNERDEAD) pthread_mutex_unlock(&c->collector);
        return false;
    }
    int saved_errno = errno;
    ring_bell(c);
    if (!pause_patiently(waited)) abandon(c);
    errno = saved_errno;
    return !c->closed;
}
