// An upper bound on a pair's statistic, from sums of coarse ranks that ignore missing calls.
// docs/development/kernel.md derives it.

// Covers the screen's single precision and its rough reciprocals, whose error is below 4e-4.
constexpr double kSafety = 2e-3;

// sqrt(H) <= gain * sqrt(B) + slack, where B is the screen's between-group sum of squares.
struct Bound {
    double gain, slack;
};

// `missing` is the most samples that the marker can take from the trait.
inline Bound bound_for(const TraitSummary& trait, const Rounding& rounding, int missing) {
    const double n = trait.present, left = n - missing;
    const double coarse_unit = rounding.step * (1 + kSafety);
    if (missing == 0) {
        const double scale = std::sqrt((n - 1) / trait.sum_squares);
        return {scale * coarse_unit, scale * rounding.error * (1 + kSafety)};
    }
    // No run of ties grows when samples leave, so the new ranks' sum of squares is at least this.
    const double least_squares = (left * left * left - trait.tie_cubes) / 3;
    if (least_squares < 1) return {1, std::sqrt(n)};  // H is never above n - 1.
    const double scale = std::sqrt(left / least_squares);
    return {scale * coarse_unit * left / n,
            scale * (missing * trait.drop_error + rounding.error) * (1 + kSafety)};
}
