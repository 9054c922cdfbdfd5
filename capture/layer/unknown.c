/* Commands that are newer than the registry. Without their signatures, only a stub in assembly can pass them on. */
#include <stdio.h>

#include "entry_points.h"

#ifdef __x86_64__
#define STUB_COUNT 256
#define STUB_SIZE 16
#define TEXT(number) SPELLED(number)
#define SPELLED(number) #number

static struct {
    void *function;
    char name[TEXT_SIZE / 2];
} stubs[STUB_COUNT];
static _Atomic uint32_t stubs_taken;
static _Atomic bool stub_is_ready[STUB_COUNT];

__attribute__((used)) void *count_unknown_call(uint32_t stub) {
    report_loss(LOST_CALL, "calls of %s, which Vulkan " VKT_REGISTRY_VERSION " does not have", stubs[stub].name);
    return stubs[stub].function;
}

/* Each stub loads its number; the common part keeps the argument registers around the call above, and jumps on. */
extern char unknown_stubs[] __attribute__((visibility("hidden")));
__asm__(".pushsection .text\n"
        ".balign " TEXT(STUB_SIZE) "\n"
        ".globl unknown_stubs\n"
        ".hidden unknown_stubs\n"
        "unknown_stubs:\n"
        ".set .Lnumber, 0\n"
        ".rept " TEXT(STUB_COUNT) "\n"
        "  endbr64\n"
        "  mov $.Lnumber, %eax\n"
        "  jmp .Lpass_on\n"
        "  .balign " TEXT(STUB_SIZE) "\n"
        "  .set .Lnumber, .Lnumber + 1\n"
        ".endr\n"
        ".Lpass_on:\n"
        ".irp register, rdi, rsi, rdx, rcx, r8, r9\n  push %\\register\n.endr\n"
        "  sub $136, %rsp\n"
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7\n  movups %xmm\\n, 16*\\n(%rsp)\n.endr\n"
        "  mov %eax, %edi\n"
        "  call count_unknown_call\n"
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7\n  movups 16*\\n(%rsp), %xmm\\n\n.endr\n"
        "  add $136, %rsp\n"
        ".irp register, r9, r8, rcx, rdx, rsi, rdi\n  pop %\\register\n.endr\n"
        "  jmp *%rax\n"
        ".popsection\n");

static void *stub_for(const char *name, void *function) {
    for (uint32_t i = 0; i < STUB_COUNT; i++)
        if (stub_is_ready[i] && stubs[i].function == function && !strcmp(stubs[i].name, name))
            return unknown_stubs + i * STUB_SIZE;
    uint32_t i = stubs_taken++;
    if (i >= STUB_COUNT) return NULL;
    stubs[i].function = function;
    snprintf(stubs[i].name, sizeof stubs[i].name, "%s", name);
    stub_is_ready[i] = true;
    return unknown_stubs + i * STUB_SIZE;
}
#else
static void *stub_for(const char *name, void *function) { return (void)name, (void)function, NULL; }
#endif

void *count_calls_of(const char *name, void *function) {
    void *stub = stub_for(name, function);
    if (stub) return stub;
    report_loss(LOST_EVIDENCE, "any calls of %s, which Vulkan " VKT_REGISTRY_VERSION " does not have", name);
    return function;
}
