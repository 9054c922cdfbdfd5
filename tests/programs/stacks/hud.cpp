// A game whose second thread destroys a buffer that the frame still uses. It throws, catches, and aborts at the end.
#include <pthread.h>

#include <cstdio>
#include <cstdlib>

#include "rhi.h"

struct Failure {};

struct Hud {
    VkBuffer vertices;

    [[gnu::always_inline]] void release() {
        if (!rhi::destroy(vertices)) throw Failure();
    }

    [[gnu::noinline]] void rebuild() {
        release();
        if (!rhi::create(&vertices)) throw Failure();
    }
};

template <class Overlay> [[gnu::noinline]] void render(Overlay &overlay, void *(*meanwhile)(void *)) {
    pthread_t worker;
    if (!rhi::begin() || !rhi::bind(overlay.vertices)) return;
    pthread_create(&worker, nullptr, meanwhile, &overlay);
    pthread_join(worker, nullptr);
    if (rhi::submit()) throw Failure();
}

static void *rebuild_hud(void *hud) {
    static_cast<Hud *>(hud)->rebuild();
    return nullptr;
}

int main() {
    Hud hud;
    if (!rhi::start() || !rhi::create(&hud.vertices)) return 1;
    try {
        render(hud, rebuild_hud);
    } catch (Failure) {
        std::fputs("caught\n", stderr);
    }
    std::abort();
}
