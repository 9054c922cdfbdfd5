#include "calls/call.h"

object *object_at(call *c, const uint64_t *at) {
    /* Handlers mostly ask in the order of the arguments, so the search starts at the last answer. */
    for (uint32_t tried = 0, i = c->last_found; tried < c->reference_count; tried++, i = (i + 1) % c->reference_count)
        if (c->references[i].at == at) return c->references[c->last_found = i].object;
    return NULL;
}

static vkt_chained *link_before(const void *head, int32_t stype) {
    vkt_chained *link = (vkt_chained *)head;
    while (link->pNext && link->pNext->sType != stype) link = link->pNext;
    return link;
}

void *chained(const void *head, int32_t stype) { return link_before(head, stype)->pNext; }

void *unchain(const void *head, int32_t stype) {
    vkt_chained *before = link_before(head, stype), *found = before->pNext;
    if (found) before->pNext = found->pNext;
    return found;
}

void prepend(const void *head, void *link) {
    ((vkt_chained *)link)->pNext = ((vkt_chained *)head)->pNext;
    ((vkt_chained *)head)->pNext = link;
}
