/* What the user and the program have asked for. */
#include "settings.h"

#include "stream.h"

static const char *const known_words[] = {"direct", "compare", "cached-readback", "unpinned"};

static bool is_word(const char *text, size_t length, const char *word) {
    return strlen(word) == length && !strncmp(text, word, length);
}

static void check_word(const char *text, size_t length) {
    static _Atomic bool has_told;
    for (size_t i = 0; i < COUNT_OF(known_words); i++)
        if (is_word(text, length, known_words[i])) return;
    if (length && !atomic_exchange(&has_told, true))
        report_notice(
            "VKTRACE_MEMORY has the unknown word `%.*s`; it takes direct, compare, cached-readback and unpinned",
            (int)smaller(length, 40), text);
}

bool is_set(const char *word) {
    bool found = false;
    for (const char *text = getenv("VKTRACE_MEMORY"); text && *text; text += *text == ',') {
        size_t length = strcspn(text, ",");
        check_word(text, length);
        found |= is_word(text, length, word);
        text += length;
    }
    return found;
}

bool enables(const VkDeviceCreateInfo *info, const char *extension) {
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++)
        if (!strcmp(info->ppEnabledExtensionNames[i], extension)) return true;
    return false;
}
