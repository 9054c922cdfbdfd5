/* Fetches what the pending submissions have written. */
#include "costs.h"
#include "resources.h"
#include "submissions.h"

static uint64_t last_fetch;

uint64_t time_of_last_fetch(void) { return last_fetch; }

/* Only a stand-in hides the device's writes from the program. A direct mapping is fetched to tell them from the
 * program's own, which cannot come before it knows that the device has finished. */
static bool is_due(const allocation *a, const submission *s, fetch_reason why) {
    return a->shadow.stand_in || s->is_finished || why == FOR_ANY || (why == FOR_ORDERLY && s->may_be_known);
}

static void fetch_named(const submission *s, fetch_reason why, buffer *held_back) {
    const pending_write *writes = (const pending_write *)s->writes.data;
    for (size_t i = s->writes.size / sizeof *writes; i--;) {
        const pending_write *w = &writes[i];
        bool may_be_overwritten = s->may_be_known && !w->home->shadow.stand_in;
        if (is_due(w->home, s, why))
            shadow_fetch(&w->home->shadow, w->range, may_be_overwritten ? WRITES_SOME : w->how, held_back);
    }
}

static void fetch_opened(followed_device *d, bool includes_direct, buffer *held_back) {
    uint64_t read[2] = {0}, start = monotonic_ns();
    allocation *a;
    LIST_FOREACH(a, &d->mapped, among_mapped)
        if (a->shadow.stand_in || includes_direct)
            read[a->shadow.is_cached] += resources_fetch(a, shadow_whole(&a->shadow), held_back);
    tell_of_shader_writes(read[true], read[false], monotonic_ns() - start);
}

/* A program may take a word that the device writes last as a sign that the rest is there. So unfinished work is read
 * from its last command to its first, and shown to the program from the first to the last. */
void submissions_fetch(followed_device *d, fetch_reason why) {
    bool has_unfinished = false, writes_openings = false, openings_are_known = false;
    buffer held_back = {0};
    submission *s, *next;
    TAILQ_FOREACH(s, &d->pending, among_pending) {
        if (s->is_finished) fetch_named(s, why, NULL);
        writes_openings |= s->writes_openings;
        openings_are_known |=
            s->writes_openings && why != FOR_COURIER && (s->is_finished || s->may_be_known || why == FOR_ANY);
    }
    TAILQ_FOREACH_REVERSE(s, &d->pending, submission_list, among_pending) {
        if (s->is_finished) continue;
        has_unfinished = true;
        fetch_named(s, why, &held_back);
        s->may_be_known |= why == FOR_ANY;
    }
    if (writes_openings) fetch_opened(d, openings_are_known, has_unfinished ? &held_back : NULL);
    shadow_publish(&held_back);
    for (s = TAILQ_FIRST(&d->pending); s; s = next) {
        next = TAILQ_NEXT(s, among_pending);
        if (s->is_finished) submission_drop(d, s);
    }
    last_fetch = monotonic_ns();
}

void submissions_fetch_named(allocation *a, byte_range within) {
    const submission *s;
    TAILQ_FOREACH(s, &a->device->pending, among_pending) {
        FOR_WRITES(w, s)
            if (w->home == a) shadow_fetch(&a->shadow, overlap(w->range, within), w->how, NULL);
    }
}
