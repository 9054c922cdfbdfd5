/* Keeps a decoder's `history`. */
#pragma once
#include "decoder.h"

void history_start(history *h, uint64_t seed);
void history_free(history *h);
bool history_failed(history *h);

/* Takes note of the call that was just decoded, which succeeded. */
void history_follow(decoder *d);

bool takes_sampler(int32_t descriptor_type);
bool has_immutable_sampler(const history *h, uint64_t set_layout, uint64_t binding);
