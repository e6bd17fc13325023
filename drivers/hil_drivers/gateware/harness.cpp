// Clocks a CXXRTL design, and trades its streams with the driver as rows of 32-bit words.
// ports.h, which the driver writes, includes the design and defines what is used of it here.
#include <cstdint>
#include <cstdio>
#include <unistd.h>
#include <vector>

struct Source {
    uint32_t width, period, rows, next, dropped;
    bool valid;
    std::vector<uint32_t> words;
    const uint32_t *row() const { return &words[width * (next < rows ? next : rows - 1)]; }
};

struct Sink {
    uint32_t period;
    bool ready;
    std::vector<uint32_t> words;
};

#include "ports.h"

static Top top;
static FILE *out;

static bool read_words(uint32_t *words, size_t count) { return fread(words, 4, count, stdin) == count; }

static void write_word(uint32_t word) { fwrite(&word, 4, 1, out); }

// Leaves the outputs as they stand just before the clock's rising edge.
static inline void settle() {
#if ONE_PASS
    top.PREVIOUS_CLOCK.set(false);
    top.CLOCK.set(true);
    top.eval();
#else
    top.CLOCK.set(false);
    top.step();
    top.step();
#endif
}

static inline void rise() {
#if ONE_PASS
    top.commit();
#else
    top.CLOCK.set(true);
    top.step();
#endif
}

int main() {
    out = fdopen(dup(1), "wb");
    dup2(2, 1);  // where the design's own $display goes
    for (int n = 0; n < 32; n++) {
        set_reset(top, n < 16);
        settle();
        rise();
    }
    Source sources[SOURCES] = {};
    Sink sinks[SINKS] = {};
    // It ends at the first sink's `last`, if asked, or when nothing has moved for `patience` clocks.
    struct { uint32_t patience, most, until_last; } limits;
    while (read_words(&limits.patience, 3)) {
        for (Source &source : sources) {
            if (!read_words(&source.width, 3)) return 1;
            source.words.resize(size_t(source.width) * source.rows);
            if (!read_words(source.words.data(), source.words.size())) return 1;
            source.next = source.dropped = 0;
        }
        for (Sink &sink : sinks) {
            if (!read_words(&sink.period, 1)) return 1;
            sink.words.clear();
        }
        uint32_t clock = 0, idle = 0;
        for (bool ended = false; !ended && idle < limits.patience && clock < limits.most; clock++) {
            for (Source &s : sources) s.valid = s.next < s.rows && (!s.period || clock % s.period == 0);
            for (Sink &s : sinks) s.ready = !s.period || clock % s.period == 0;
            drive(top, sources, sinks);
            settle();
            bool taken[SOURCES], last = false;
            bool moved = observe(top, taken, sinks, clock, last);
            rise();
            for (int n = 0; n < SOURCES; n++) {
                Source &s = sources[n];
                if (!s.valid || !(taken[n] || s.period)) continue;
                s.dropped += !taken[n];  // a converter does not wait
                s.next++;
                moved = true;
            }
            idle = moved ? 0 : idle + 1;
            ended = last && limits.until_last;
        }
        write_word(clock);
        for (Source &source : sources) write_word(source.next - source.dropped);
        for (Sink &sink : sinks) write_word(sink.words.size());
        for (Sink &sink : sinks) fwrite(sink.words.data(), 4, sink.words.size(), out);
        fflush(out);
    }
}
