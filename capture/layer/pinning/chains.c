#include "chains.h"

#include "encoder.h"

/* Or 0 if it is unknown. */
static size_t size_of_link(const vkt_chained *link) {
    enum { LOADER_DEVICE_INFO_SIZE = 32 };
    if (link->sType == VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO) return LOADER_DEVICE_INFO_SIZE;
    const vkt_struct *layout = vkt_struct_for(link->sType);
    return layout ? layout->size : 0;
}

void *copy_with_chain(const void *head) {
    size_t total = 0, count = 0;
    const vkt_chained *link = head;
    for (; link && count < MAX_CHAIN && size_of_link(link); link = link->pNext, count++) total += size_of_link(link);
    uint8_t *copy = count ? malloc(total) : NULL, *to = copy;
    for (link = head; copy && count--; link = link->pNext) {
        vkt_chained *copied = memcpy(to, link, size_of_link(link));
        to += size_of_link(link);
        if (count) copied->pNext = (vkt_chained *)to;
    }
    return copy;
}

/* Each copied struct directly follows the one before. */
void *find_editable(void *copy, int32_t stype) {
    vkt_chained *link = copy;
    while (link->pNext == (vkt_chained *)((uint8_t *)link + size_of_link(link)))
        if ((link = link->pNext)->sType == stype) return link;
    return NULL;
}
