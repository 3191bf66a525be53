// Traits as doubled, centred mid-ranks: r_j = sum over k of sign(y_j - y_k), and 0 where a value is absent.
#pragma once

#include "contract.hpp"

namespace krux {

// Beyond these sample sizes, the step that would make every sum fit loosens the screen too much.
constexpr int kMostByteSamples = 144;
constexpr int kMostShortSamples = 1024;

struct TraitSummary {
    int present = 0;
    int largest_tie = 0;
    double sum_squares = 0;  // Of the ranks. Zero for a constant trait.
    double tie_cubes = 0;    // The sum of t^3 over runs of t equal values, single ones included.

    // The most that dropping one sample moves the centred vector of ranks, beyond shrinking it by 1/n.
    double drop_error = 0;
};

struct Rounding {
    double step = 1;
    double error = 0;  // The length of the vector r - step * coarse.
};

// For the screen: ranks in units of a step, rounded so that they still sum to zero.
class CoarseRanks {
public:
    // No step is below `least_step`, and no sum of a trait's coarse ranks is beyond `largest_sum`.
    CoarseRanks(int traits, int samples, double least_step, int64_t largest_sum);

    void fill(int trait, const int32_t* ranks, const int32_t* present, int count);

    const int16_t* operator[](int trait) const { return &values_[static_cast<size_t>(trait) * samples_]; }
    const Rounding& rounding(int trait) const { return roundings_[trait]; }

    // So many rows can always be added in 16 bits.
    int longest_run() const { return static_cast<int>(INT16_MAX / (samples_ / least_step_ + 1)); }

private:
    int samples_;
    double least_step_;
    int64_t largest_sum_;
    std::vector<int16_t> values_;
    std::vector<Rounding> roundings_;
};

class Ranks {
public:
    // With `order_only`, nothing but `order` and each summary's `present` is kept.
    Ranks(int traits, int samples, bool order_only);

    // Ranks the traits from `first` on. `sorted` orders each row of `values`, NaN last.
    // Threads may fill separate rows at once.
    void fill(int first, Matrix<double> values, Matrix<int64_t> sorted);

    int traits() const { return static_cast<int>(summaries_.size()); }
    int samples() const { return samples_; }
    const TraitSummary& summary(int trait) const { return summaries_[trait]; }
    const int32_t* exact(int trait) const { return &exact_[offset(trait)]; }

    // The same in 16 bits, which sum several times faster. Null where they don't fit.
    const int16_t* exact_shorts(int trait) const {
        return shorts_.empty() ? nullptr : &shorts_[offset(trait)];
    }

    // The samples by increasing value, and then the absent ones.
    const int32_t* order(int trait) const { return &order_[offset(trait)]; }

    // Up to kMostShortSamples every sum of these fits in 16 bits, and beyond that in 32.
    const CoarseRanks& for_shorts() const { return for_shorts_; }

    // Every sum of these fits in 8 bits. They exist up to kMostByteSamples.
    const CoarseRanks& for_bytes() const { return for_bytes_; }

private:
    size_t offset(int trait) const { return static_cast<size_t>(trait) * samples_; }
    void rank(int trait, const double* values);

    int samples_;
    bool order_only_;
    std::vector<TraitSummary> summaries_;
    std::vector<int32_t> exact_, order_;
    std::vector<int16_t> shorts_;
    CoarseRanks for_shorts_, for_bytes_;
};

}  // namespace krux
