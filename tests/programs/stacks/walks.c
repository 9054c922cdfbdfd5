/* Calls Vulkan from stacks that are hard to follow: walks PLUGIN...
 * Each case calls vkCmdDraw and then vkDeviceWaitIdle. Each plugin is loaded, called, unloaded and deleted. */
#include <alloca.h>
#include <dlfcn.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include "../../../examples/headless.h"

#define FRAME __attribute__((noipa)) static
#define KEEP(value) __asm__ volatile("" ::"g"(value) : "memory") /* and keeps the call before it from being a jump */

enum { PAGE = 4096, FIBER_STACK = 64 * PAGE };

static VkCommandBuffer commands;

FRAME void leaf(void) {
    vkCmdDraw(commands, 0, 0, 0, 0);
    KEEP(vkDeviceWaitIdle(device));
}

FRAME void with_alloca(size_t size) {
    KEEP(alloca(size));
    leaf();
    KEEP(0);
}

FRAME void realigned(size_t size) {
    _Alignas(256) char aligned[256];
    KEEP(aligned);
    KEEP(alloca(size));
    with_alloca(size);
    KEEP(0);
}

FRAME void recurse(int depth) {
    if (depth) recurse(depth - 1);
    else leaf();
    KEEP(0);
}

/* Each bit of `path` picks one of two call sites, so every path is another stack. */
FRAME void branch(unsigned path) {
    if (path == 1) leaf();
    else if (path % 2) { branch(path / 2); KEEP(1); }
    else { branch(path / 2); KEEP(2); }
    KEEP(0);
}

FRAME void from_jit(void) {
    static const uint8_t code[] = {0x50, 0xff, 0xd7, 0x58, 0xc3}; /* push %rax; call *%rdi; pop %rax; ret */
    void *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ((void (*)(void (*)(void)))memcpy(page, code, sizeof code))(leaf);
    KEEP(0);
}

/* An unreadable page lies just above it. */
static char *new_stack(void) {
    char *low = mmap(NULL, FIBER_STACK + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(low + FIBER_STACK, PAGE, PROT_NONE);
    return low;
}

FRAME void fiber_main(void) {
    with_alloca(3 * PAGE);
    KEEP(0);
}

FRAME void on_fiber(void) {
    static ucontext_t back, fiber;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = new_stack(), .ss_size = FIBER_STACK};
    fiber.uc_link = &back;
    makecontext(&fiber, fiber_main, 0);
    swapcontext(&back, &fiber);
}

/* Changes stacks, and its unwinding rules do not say so: they lead to the word at `top`. */
void careless_switch(void (*function)(void), void *top);
__asm__(".pushsection .text\n.type careless_switch, @function\ncareless_switch:\n.cfi_startproc\n"
        "push %rbx\nmov %rsp, %rbx\nmov %rsi, %rsp\ncall *%rdi\nmov %rbx, %rsp\npop %rbx\nret\n"
        ".cfi_endproc\n.size careless_switch, . - careless_switch\n.popsection");

/* Has a frame pointer and no unwinding rules. */
void without_rules(void (*function)(void));
__asm__(".pushsection .text\n.type without_rules, @function\nwithout_rules:\n"
        "push %rbp\nmov %rsp, %rbp\nsub $32, %rsp\ncall *%rdi\nleave\nret\n"
        ".size without_rules, . - without_rules\n.popsection");

FRAME void handler(int number) {
    leaf();
    KEEP(number);
}

FRAME void load_and_delete(const char *path) {
    void *library = dlopen(path, RTLD_NOW);
    if (!library) exit(1);
    ((int (*)(VkDevice, VkCommandBuffer))dlsym(library, "run_plugin"))(device, commands);
    dlclose(library);
    KEEP(unlink(path));
}

int main(int argc, char **argv) {
    start("walks");
    commands = begin(new_primary(new_pool()), 0, VK_NULL_HANDLE);
    for (size_t size = 16; size <= 4096; size *= 256) realigned(size);
    recurse(100);
    from_jit();
    on_fiber();
    char *top = new_stack() + FIBER_STACK;
    careless_switch(leaf, top);
    careless_switch(leaf, memset(top - 16, 0xcd, 16));
    without_rules(leaf);
    signal(SIGUSR1, handler);
    raise(SIGUSR1);
    for (int i = 1; i < argc; i++) load_and_delete(argv[i]);
    unsigned paths = getenv("WALKS_PATHS") ? atoi(getenv("WALKS_PATHS")) : 0;
    for (unsigned i = 0; i < 2 * paths; i++) branch(paths + i % paths);
    return 0;
}
