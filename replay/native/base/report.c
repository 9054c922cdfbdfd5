/* The events that are sentences. */
#include "base/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define SEND_TEXT(send, kind)                        \
    char text[2048];                                 \
    va_list values;                                  \
    va_start(values, format);                        \
    vsnprintf(text, sizeof text, format, values);    \
    va_end(values);                                  \
    send(kind, text, strlen(text))

void note(const char *format, ...) { SEND_TEXT(report, EVENT_NOTE); }
void refuse(const char *format, ...) { SEND_TEXT(stop, EVENT_REFUSED); }
void unable(const char *format, ...) { SEND_TEXT(stop, EVENT_UNABLE); }
