// What the scheduler (fibers.cpp) and the access tracker (tracker.cpp) know of each other.
#pragma once
#include <cstddef>

struct EmuIndex {
    unsigned x, y, z;
};

// Who is running. The epoch counts the barriers that the block has passed.
struct Place {
    int block, thread, epoch;
};
extern Place place;

// Abandons the launch; emu_launch returns the message.
[[noreturn]] void fail(const char* format, ...) __attribute__((format(printf, 1, 2)));

// Whether an address is on a thread's stack, or is one of threadIdx and its kin.
bool is_private(const void* address);

void track_shared(void* start, size_t bytes, const char* name);
