#include "facts.h"

typedef struct entry {
    object_key key;
    struct entry *next_in_bucket;
    struct entry *first_member, *next_member, **link_to_member; /* the list of a pool */
    buffer notes;
    size_t size;
    uint64_t data[];
} entry;

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static entry *first_buckets[256], **buckets = first_buckets;
static size_t bucket_count = COUNT_OF(first_buckets), entry_count;

static size_t bucket_of(object_key key, size_t count) { return (key.handle * 0x9E3779B97F4A7C15 >> 32) & (count - 1); }

static entry **link_to(object_key key) {
    entry **link = &buckets[bucket_of(key, bucket_count)];
    while (*link && ((*link)->key.handle != key.handle || (*link)->key.type != key.type ||
                     (*link)->key.device != key.device))
        link = &(*link)->next_in_bucket;
    return link;
}

static void grow(void) {
    entry **grown = calloc(2 * bucket_count, sizeof *grown);
    if (!grown) return;
    for (size_t i = 0; i < bucket_count; i++) {
        for (entry *e = buckets[i], *next; e; e = next) {
            entry **bucket = &grown[bucket_of(e->key, 2 * bucket_count)];
            next = e->next_in_bucket;
            e->next_in_bucket = *bucket;
            *bucket = e;
        }
    }
    if (buckets != first_buckets) free(buckets);
    buckets = grown;
    bucket_count *= 2;
}

static void erase(entry *e) {
    if (!e) return;
    while (e->first_member) erase(e->first_member);
    if (e->link_to_member) *e->link_to_member = e->next_member;
    if (e->next_member) e->next_member->link_to_member = e->link_to_member;
    *link_to(e->key) = e->next_in_bucket;
    entry_count--;
    buffer_free(&e->notes);
    free(e);
}

static entry *insert(object_key key, const void *data, size_t size) {
    entry *e = calloc(1, sizeof *e + size);
    if (!e) return NULL;
    e->key = key;
    e->size = size;
    if (size) memcpy(e->data, data, size);
    if (++entry_count > bucket_count) grow();
    return *link_to(key) = e;
}

static void join(entry *member, object_key pool_key) {
    entry *pool = *link_to(pool_key);
    if (!pool && !(pool = insert(pool_key, NULL, 0))) return;
    member->next_member = pool->first_member;
    if (member->next_member) member->next_member->link_to_member = &member->next_member;
    member->link_to_member = &pool->first_member;
    pool->first_member = member;
}

void facts_store(object_key object, const object_key *pool, const void *data, size_t size) {
    pthread_rwlock_wrlock(&lock);
    erase(*link_to(object));
    entry *e = insert(object, data, size);
    if (e && pool) join(e, *pool);
    pthread_rwlock_unlock(&lock);
    if (!e) report_loss(LOST_EVIDENCE, "facts about objects, for want of memory");
}

void facts_forget(object_key object) {
    pthread_rwlock_wrlock(&lock);
    erase(*link_to(object));
    pthread_rwlock_unlock(&lock);
}

void facts_forget_device(const dispatch *device) {
    pthread_rwlock_wrlock(&lock);
    for (size_t i = 0; i < bucket_count; i++) {
        for (entry *e = buckets[i]; e;) {
            bool ends = e->key.device == device;
            if (ends) erase(e);
            e = ends ? buckets[i] : e->next_in_bucket;
        }
    }
    pthread_rwlock_unlock(&lock);
}

bool facts_read(object_key object, size_t offset, void *into, size_t size) {
    pthread_rwlock_rdlock(&lock);
    const entry *e = *link_to(object);
    bool known = e && offset + size <= e->size;
    if (known) memcpy(into, (const uint8_t *)e->data + offset, size);
    pthread_rwlock_unlock(&lock);
    return known;
}

bool facts_read_all(object_key object, buffer *into) {
    pthread_rwlock_rdlock(&lock);
    const entry *e = *link_to(object);
    bool known = e && buffer_append(into, e->data, e->size);
    pthread_rwlock_unlock(&lock);
    return known;
}

void facts_add_notes(object_key object, const void *data, size_t size) {
    pthread_rwlock_wrlock(&lock);
    entry *e = *link_to(object);
    bool is_lost = e && !buffer_append(&e->notes, data, size);
    pthread_rwlock_unlock(&lock);
    if (is_lost) report_loss(LOST_DETAIL, "facts about objects, for want of memory");
}

void facts_read_notes(object_key object, buffer *into) {
    pthread_rwlock_rdlock(&lock);
    const entry *e = *link_to(object);
    if (e && e->notes.size) buffer_append(into, e->notes.data, e->notes.size);
    pthread_rwlock_unlock(&lock);
}

/* Most objects have none, and their threads need not wait for each other. */
void facts_clear_notes(object_key object) {
    pthread_rwlock_rdlock(&lock);
    entry *e = *link_to(object);
    bool has_notes = e && e->notes.size;
    pthread_rwlock_unlock(&lock);
    if (!has_notes) return;
    pthread_rwlock_wrlock(&lock);
    if ((e = *link_to(object))) buffer_clear(&e->notes);
    pthread_rwlock_unlock(&lock);
}

bool facts_include(object_key object, uint64_t value) {
    pthread_rwlock_rdlock(&lock);
    const entry *e = *link_to(object);
    bool found = false;
    for (size_t i = 0; e && !found && i < e->size / sizeof value; i++) found = e->data[i] == value;
    pthread_rwlock_unlock(&lock);
    return found;
}

static void lock_for_fork(void) { pthread_rwlock_wrlock(&lock); }
static void unlock_in_parent(void) { pthread_rwlock_unlock(&lock); }
static void unlock_in_child(void) { lock = (pthread_rwlock_t)PTHREAD_RWLOCK_INITIALIZER; }

__attribute__((constructor)) static void prepare_facts(void) {
    pthread_atfork(lock_for_fork, unlock_in_parent, unlock_in_child);
}
