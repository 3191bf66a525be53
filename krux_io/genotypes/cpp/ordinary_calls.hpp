// The fast paths for records whose calls are all diploid, of the alleles 0 and 1.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>
#include <vector>

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "groups.hpp"

namespace krux::vcf {

// The four bytes at `text`, the first one lowest on any machine.
inline uint32_t load_word(const char* text) {
    uint32_t word;
    std::memcpy(&word, text, sizeof word);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap32(word);
#endif
    return word;
}

constexpr int32_t kNotOrdinary = -2;

// The code of a diploid call of 0, 1 or "." that is followed by `end`. It has no branches, so loops
// vectorise.
inline int32_t ordinary_code(uint32_t word, char end) {
    const uint32_t last = static_cast<uint32_t>(end) << 24;
    const uint32_t separator = word & 0xFF00;
    const bool separated = (separator == ('/' << 8)) | (separator == ('|' << 8));
    const bool called = (word & 0xFFFE00FE) == (last | ('0' << 16) | '0');
    const bool missing = (word & 0xFFFF00FF) == (last | ('.' << 16) | '.');
    const auto alts = static_cast<int32_t>((word & 1) + ((word >> 16) & 1));
    return (separated & called) ? alts : (separated & missing) ? kMissing : kNotOrdinary;
}

// Decodes `count` calls of four bytes each, and says whether all were ordinary.
inline bool read_ordinary_calls(const char* text, size_t count, Code* __restrict codes) {
    int32_t others = 0;
    for (size_t sample = 0; sample < count; ++sample) {
        const int32_t code = ordinary_code(load_word(text + 4 * sample), '\t');
        others |= code == kNotOrdinary;
        codes[sample] = static_cast<Code>(code);
    }
    return others == 0;
}

// A bit for each of 64 bytes that is a tab.
inline uint64_t find_tabs(const char* text) {
    uint64_t tabs = 0;
#if defined(__SSE2__)
    for (int at = 0; at < 64; at += 16) {
        const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(text + at));
        tabs |= static_cast<uint64_t>(_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\t')))) << at;
    }
#else
    for (int at = 0; at < 64; ++at) tabs |= static_cast<uint64_t>(text[at] == '\t') << at;
#endif
    return tabs;
}

// Decodes `count` cells that each begin with a call and a colon, and says whether all were so and ordinary.
inline bool read_leading_calls(std::string_view text, size_t count, std::vector<uint32_t>& words,
                               Code* codes) {
    if (text.size() < 4) return false;
    words.resize(count + 64);
    size_t found = 0, at = 0;
    words[found++] = load_word(text.data());
    for (; at + 68 <= text.size() && found <= count; at += 64) {
        for (uint64_t tabs = find_tabs(text.data() + at); tabs; tabs &= tabs - 1) {
            words[found++] = load_word(text.data() + at + __builtin_ctzll(tabs) + 1);
        }
    }
    for (; at < text.size() && found <= count; ++at) {
        if (text[at] == '\t') words[found++] = at + 5 <= text.size() ? load_word(text.data() + at + 1) : 0;
    }
    if (found != count) return false;
    int32_t others = 0;
    for (size_t sample = 0; sample < count; ++sample) {
        const int32_t code = ordinary_code(words[sample], ':');
        others |= code == kNotOrdinary;
        codes[sample] = static_cast<Code>(code);
    }
    return others == 0;
}

}  // namespace krux::vcf
