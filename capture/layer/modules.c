#include "modules.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <link.h>
#include <stdio.h>
#include <sys/auxv.h>

#include "stream.h"

enum { PAGE = 4096 }; /* no page is smaller */

/* glibc's `struct dl_find_object`. The function takes no lock, but it and its header are missing before glibc 2.35. */
typedef struct {
    uint64_t flags;
    uintptr_t first_page;
    uint64_t others[30];
} found_object;

static int (*find_object)(uintptr_t address, found_object *found);
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static module *newest;

uintptr_t module_room_at(const module *m, uintptr_t address) {
    for (const address_range *r = m->readable; r < m->readable + MAX_SEGMENTS; r++)
        if (r->start <= address && address < r->end) return r->end - address;
    return 0;
}

static void find_build_id(module *m, uintptr_t notes, uintptr_t size, uintptr_t alignment) {
    uintptr_t end = notes + smaller(size, module_room_at(m, notes)), mask = larger(alignment, 4) - 1;
    while (notes + sizeof(ElfW(Nhdr)) <= end) {
        const ElfW(Nhdr) *note = (const void *)notes;
        uintptr_t content = ((uintptr_t)(note + 1) + note->n_namesz + mask) & ~mask;
        if (content + note->n_descsz > end) return;
        if (note->n_type == NT_GNU_BUILD_ID && note->n_namesz == 4 && !memcmp(note + 1, "GNU", 4)) {
            m->id_size = smaller(note->n_descsz, MAX_BUILD_ID);
            memcpy(m->id, (const void *)content, m->id_size);
            if (m->id_size && content + m->id_size <= m->first_page + PAGE) m->loaded_id = (const uint8_t *)content;
            return;
        }
        notes = (content + note->n_descsz + mask) & ~mask;
    }
}

static void read_headers(module *m, const struct dl_phdr_info *file) {
    const ElfW(Phdr) *first = file->dlpi_phdr, *end = first + file->dlpi_phnum;
    int segments = 0;
    m->bias = file->dlpi_addr;
    for (const ElfW(Phdr) *h = first; h < end; h++) {
        uintptr_t start = m->bias + h->p_vaddr;
        if (h->p_type == PT_GNU_EH_FRAME) m->frame_index = start;
        if (h->p_type == PT_LOAD && h->p_flags & PF_R && segments < MAX_SEGMENTS)
            m->readable[segments++] = (address_range){start, start + h->p_memsz};
    }
    m->first_page = m->readable[0].start / PAGE * PAGE;
    for (const ElfW(Phdr) *h = first; h < end && !m->id_size; h++)
        if (h->p_type == PT_NOTE) find_build_id(m, m->bias + h->p_vaddr, h->p_memsz, h->p_align);
}

static bool has_code_at(const struct dl_phdr_info *file, uintptr_t address) {
    for (const ElfW(Phdr) *h = file->dlpi_phdr; h < file->dlpi_phdr + file->dlpi_phnum; h++)
        if (h->p_type == PT_LOAD && h->p_flags & PF_X && address - file->dlpi_addr - h->p_vaddr < h->p_memsz)
            return true;
    return false;
}

typedef struct {
    uintptr_t address;
    bool is_past_startup; /* the files from here on may have come from dlopen */
    module found;
    char path[MAX_MODULE_PATH];
} search;

/* Files are listed in the order of loading. The dynamic linker is among those that the program started with. */
static int look_in_file(struct dl_phdr_info *file, size_t size UNUSED, void *data) {
    search *s = data;
    if (!has_code_at(file, s->address)) {
        uintptr_t linker = getauxval(AT_BASE);
        s->is_past_startup |= !linker || file->dlpi_addr == linker;
        return false;
    }
    bool is_this_layer = has_code_at(file, (uintptr_t)look_in_file);
    const char *slash = strrchr(file->dlpi_name, '/'), *name = slash ? slash + 1 : file->dlpi_name;
    read_headers(&s->found, file);
    s->found.unloads = file->dlpi_subs;
    s->found.is_permanent = is_this_layer || !s->is_past_startup;
    s->found.is_passed_by = is_this_layer || !strncmp(name, "libvulkan.so", 12) || !strncmp(name, "libVkLayer_", 11);
    snprintf(s->path, sizeof s->path, "%s", file->dlpi_name);
    return true;
}

/* The dynamic linker has no name for the executable, and keeps a relative one as the program gave it. */
static void ask_kernel_for_path(search *s) {
    FILE *maps = fopen("/proc/self/maps", "re");
    char *line = NULL;
    size_t room = 0;
    if (!s->path[0]) snprintf(s->path, sizeof s->path, "%s", (const char *)getauxval(AT_EXECFN) ?: "");
    while (maps && getline(&line, &room, maps) > 0) {
        uintptr_t start, end;
        if (sscanf(line, "%" SCNxPTR "-%" SCNxPTR, &start, &end) != 2 || s->address - start >= end - start) continue;
        char *path = strchr(line, '/'), *remark = strstr(line, " (deleted)\n");
        if (remark) *remark = 0;
        if (path) snprintf(s->path, sizeof s->path, "%.*s", (int)strcspn(path, "\n"), path);
        break;
    }
    free(line);
    if (maps) fclose(maps);
}

static bool have_one_id(const module *a, const module *b) {
    return a->id_size && a->id_size == b->id_size && !memcmp(a->id, b->id, a->id_size);
}

/* Without a build ID, a library that was loaded again cannot be told from the next build of it. */
static module *known_module(const module *found) {
    for (module *m = newest; m; m = m->older) {
        if (m->first_page != found->first_page) continue;
        if (memcmp(m->readable, found->readable, sizeof m->readable)) return NULL;
        if (!m->is_permanent && m->unloads != found->unloads && !have_one_id(m, found)) return NULL;
        m->unloads = found->unloads;
        return m;
    }
    return NULL;
}

/* Gives the module its number. A file that is loaded again, at another address, keeps the one that it had. */
static bool announce(channel *c, module *added, const char *path) {
    for (const module *m = newest; m; m = m->older)
        if (have_one_id(m, added)) return added->number = m->number, true;
    if (c->module_count >= MAX_MODULES) return false;
    module_file *file = &c->modules[added->number = c->module_count];
    snprintf(file->path, sizeof file->path, "%s", path);
    memcpy(file->id, added->id, file->id_size = added->id_size);
    c->module_count++;
    return true;
}

static module *add_module(channel *c, search *s) {
    if (s->path[0] != '/') ask_kernel_for_path(s);
    module *m = announce(c, &s->found, s->path) ? malloc(sizeof *m) : NULL;
    if (!m) return NULL;
    memcpy(m, &s->found, sizeof *m);
    m->older = newest;
    return newest = m;
}

const module *module_at(channel *c, uintptr_t address) {
    found_object object;
    if (find_object && find_object(address, &object)) return NULL;
    search s = {.address = address};
    if (!dl_iterate_phdr(look_in_file, &s)) return NULL;
    pthread_mutex_lock(&lock);
    module *m = known_module(&s.found) ?: add_module(c, &s);
    pthread_mutex_unlock(&lock);
    if (!m) report_loss(LOST_DETAIL, "ends of call stacks, in libraries beyond the first %d", MAX_MODULES);
    return m;
}

static int count_unloads(struct dl_phdr_info *file, size_t size UNUSED, void *count) {
    *(uint64_t *)count = file->dlpi_subs;
    return true;
}

bool module_is_still_at(const module *m, uintptr_t address) {
    if (find_object && m->loaded_id) {
        found_object object;
        return !find_object(address, &object) && object.first_page == m->first_page &&
               !memcmp(m->loaded_id, m->id, m->id_size);
    }
    uint64_t unloads = 0;
    dl_iterate_phdr(count_unloads, &unloads);
    return unloads == m->unloads;
}

/* A forked child has a channel of its own, which knows no module yet. */
static void forget_modules(void) {
    lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    newest = NULL;
}

__attribute__((constructor)) static void prepare_modules(void) {
    if (!(find_object = dlsym(RTLD_DEFAULT, "_dl_find_object"))) dlerror();
    pthread_atfork(NULL, NULL, forget_modules);
}
