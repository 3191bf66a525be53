// What goes into the kernel and what comes out. docs/development/kernel.md explains the method.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <map>
#include <memory>
#include <numeric>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#define KRUX_INLINE inline __attribute__((always_inline))
#define KRUX_NOINLINE __attribute__((noinline))

// Unrolled by four, a cell's place in its word is a constant. Unrolling further only slows the compiler.
#define KRUX_FOR_EACH_VECTOR(v)                                                       \
    _Pragma("GCC unroll 1") for (unsigned four = 0; four < kFloatVectors / 4; ++four) \
        _Pragma("GCC unroll 4") for (unsigned i = 0, v = 4 * four; i < 4; ++i, ++v)

namespace krux {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kLn10 = 2.302585092994046;
constexpr int kMaxGroups = 4096;
constexpr int kMaxSamples = 2'000'000;  // The cube must fit in 64 bits.

// A view of a C-ordered array.
template <class T>
struct Matrix {
    const T* data = nullptr;
    int rows = 0;
    int columns = 0;

    const T* operator[](int row) const { return data + static_cast<size_t>(row) * columns; }
};

// Markers × samples. A call is the code of a genotype group, or negative for missing.
using Calls = Matrix<int16_t>;

// Rounds × samples. In a round, sample j has the trait value of sample permutation[j].
using Permutations = Matrix<int32_t>;

// A trait is to be tested against the markers first, ..., stop - 1.
struct Window {
    int32_t trait, first, stop;
};

struct Pair {
    int32_t marker, trait;
};

// The pairs that pass a threshold, in no particular order.
struct Hits {
    std::vector<int32_t> marker, trait, df, n;
    std::vector<double> statistic, neg_log10_p;
    std::vector<double> null_neg_log10_p;  // From all permutation rounds together.
    std::vector<int64_t> tests;            // For each window, how many of its pairs are tests.
};

// The genotype groups of chosen pairs. The ragged arrays hold a value for each code of a pair's marker.
struct Shapes {
    std::vector<double> trend;         // The part of H that is linear in dosage.
    std::vector<double> heterozygous;  // H of heterozygotes against both homozygotes pooled, or NaN.
    std::vector<int32_t> smallest;     // The size of the smallest group that isn't empty.
    std::vector<int32_t> codes;
    std::vector<int32_t> sizes;   // Ragged.
    std::vector<double> medians;  // Ragged, and only for the pairs that asked.
};

// The effect-allele counts of a slice: `dosages` if it has rows, else `calls` looked up in `group_dosages`
// if that has rows, else the calls themselves.
struct Genotypes {
    Calls calls;
    Matrix<double> group_dosages;
    Matrix<double> dosages;

    double dosage_of(int marker, int code) const {
        return group_dosages.rows ? group_dosages[marker][code] : code;
    }
};

// Traits and covariates as the additive fit needs them. stats/residuals.py defines each part.
struct Regression {
    Matrix<double> values;
    Matrix<double> basis;
    Matrix<double> corrections;
    Matrix<int64_t> correction_rows;
    const double* centres;
    const double* sum_squares;
    const int32_t* slope_df;
};

struct Slopes {
    std::vector<double> slope, error;
};

class Ranks;

// The kernel, compiled for one instruction set.
struct Backend {
    const char* name;
    Hits (*scan)(const Ranks&, Calls, const std::vector<Window>&, Permutations, double threshold);
    std::vector<double> (*best)(const Ranks&, Calls, const std::vector<Window>&, Permutations);
    Shapes (*describe)(const Ranks&, Matrix<double> values, const Genotypes&, const std::vector<Pair>&,
                       const bool* wants_medians);
    Slopes (*fit)(const Ranks&, const Regression&, const Genotypes&, const std::vector<Pair>&);
};

extern const Backend kBaseline;
#if defined(__x86_64__)
extern const Backend kAvx2, kAvx512;
#endif

// The back ends that this processor can run, fastest first.
inline std::vector<const Backend*> usable_backends() {
    std::vector<const Backend*> backends;
#if defined(__x86_64__)
    const bool avx2 =
        __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi");
    if (avx2 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")) {
        backends.push_back(&kAvx512);
    }
    if (avx2) backends.push_back(&kAvx2);
#endif
    backends.push_back(&kBaseline);
    return backends;
}

}  // namespace krux
