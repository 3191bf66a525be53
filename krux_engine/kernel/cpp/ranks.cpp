#include "ranks.hpp"

namespace krux {
namespace {

// Rounds the ranks of the `present` samples to whole steps, and returns the sum of the positive results.
// Where they then miss zero in total, those that rounded furthest that way go the other way.
int64_t round_to_steps(const int32_t* ranks, const int32_t* present, int count, double step,
                       int16_t* coarse) {
    const double inverse = 1 / step;
    int64_t excess = 0, positive = 0;
    for (int i = 0; i < count; ++i) {
        const double exact = ranks[present[i]] * inverse;
        excess += coarse[present[i]] = static_cast<int16_t>(exact + std::copysign(0.5, exact));
    }
    if (excess != 0) {
        const int direction = excess > 0 ? 1 : -1;
        std::vector<std::pair<double, int>> overshoots(count);
        for (int i = 0; i < count; ++i) {
            overshoots[i] = {direction * (ranks[present[i]] * inverse - coarse[present[i]]), present[i]};
        }
        const auto last = overshoots.begin() + std::abs(excess);
        std::nth_element(overshoots.begin(), last, overshoots.end());
        for (auto each = overshoots.begin(); each != last; ++each) coarse[each->second] -= direction;
    }
    for (int i = 0; i < count; ++i) positive += std::max<int>(coarse[present[i]], 0);
    return positive;
}

CoarseRanks coarse_for_shorts(int traits, int samples) {
    if (samples <= kMostShortSamples) return {traits, samples, 1, INT16_MAX};
    // A step in proportion to sqrt(n) costs the screen a fixed slack, here about 0.1 in sqrt(H).
    return {traits, samples, 0.2 * std::sqrt(samples), INT32_MAX};
}

}  // namespace

CoarseRanks::CoarseRanks(int traits, int samples, double least_step, int64_t largest_sum)
    : samples_(samples),
      least_step_(least_step),
      largest_sum_(largest_sum),
      values_(static_cast<size_t>(traits) * samples),
      roundings_(traits) {}

void CoarseRanks::fill(int trait, const int32_t* ranks, const int32_t* present, int count) {
    int16_t* coarse = &values_[static_cast<size_t>(trait) * samples_];
    // The sums of any samples lie within that of all the positive ranks, on either side of zero.
    int64_t positive = 0;
    for (int j = 0; j < samples_; ++j) positive += std::max(ranks[j], 0);
    double step = std::max(least_step_, static_cast<double>(positive) / largest_sum_);
    if (step == 1) {
        std::copy_n(ranks, samples_, coarse);
        return;
    }
    while (round_to_steps(ranks, present, count, step, coarse) > largest_sum_) step *= 1.02;
    double squared_error = 0;
    for (int j = 0; j < samples_; ++j) {
        const double error = ranks[j] - step * coarse[j];
        squared_error += error * error;
    }
    roundings_[trait] = {step, std::sqrt(squared_error)};
}

Ranks::Ranks(int traits, int samples, bool order_only)
    : samples_(samples),
      order_only_(order_only),
      summaries_(traits),
      exact_(order_only ? 0 : offset(traits)),
      order_(offset(traits)),
      shorts_(samples <= INT16_MAX ? exact_.size() : 0),
      for_shorts_(coarse_for_shorts(order_only ? 0 : traits, samples)),
      for_bytes_(samples <= kMostByteSamples && !order_only ? traits : 0, samples, 1, INT8_MAX) {}

void Ranks::fill(int first, Matrix<double> values, Matrix<int64_t> sorted) {
    for (int trait = first; trait < first + values.rows; ++trait) {
        std::copy_n(sorted[trait - first], samples_, &order_[offset(trait)]);
        int& present = summaries_[trait].present = samples_;
        while (present > 0 && std::isnan(values[trait - first][order(trait)[present - 1]])) --present;
        if (order_only_) continue;
        rank(trait, values[trait - first]);
        if (!shorts_.empty()) std::copy_n(exact(trait), samples_, &shorts_[offset(trait)]);
        for_shorts_.fill(trait, exact(trait), order(trait), summary(trait).present);
        if (samples_ <= kMostByteSamples)
            for_bytes_.fill(trait, exact(trait), order(trait), summary(trait).present);
    }
}

void Ranks::rank(int trait, const double* values) {
    const int32_t* sorted = order(trait);
    int32_t* ranks = &exact_[offset(trait)];
    const int present = summaries_[trait].present;

    TraitSummary summary;
    summary.present = present;
    const double n = present, inverse = 1 / std::max(n, 1.0);
    int64_t squares = 0, cubes = 0;
    double worst_drop = 0;
    for (int first = 0, stop; first < present; first = stop) {
        for (stop = first + 1; stop < present && values[sorted[stop]] == values[sorted[first]];) ++stop;
        const int64_t tied = stop - first, rank = first + stop - present;
        for (int i = first; i < stop; ++i) ranks[sorted[i]] = static_cast<int32_t>(rank);
        squares += tied * rank * rank;
        cubes += tied * tied * tied;
        summary.largest_tie = std::max(summary.largest_tie, stop - first);

        // Dropping a sample of this run subtracts s_j = sign(y_j - y). This is the centred sum of squares
        // of s - r/n, but for the term |r|^2/n^2 that all runs share.
        const double s_dot_r = first * (n - first) + stop * (n - stop);
        const double drop = (n - tied) - (2 * s_dot_r + static_cast<double>(rank * rank)) * inverse;
        worst_drop = first == 0 ? drop : std::max(worst_drop, drop);
    }
    summary.sum_squares = static_cast<double>(squares);
    summary.tie_cubes = static_cast<double>(cubes);
    summary.drop_error = std::sqrt(std::max(0.0, worst_drop + summary.sum_squares * inverse * inverse));
    summaries_[trait] = summary;
}

}  // namespace krux
