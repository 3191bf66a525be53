// The float64 sums behind every number that gkw, linear and anova report.
//
// Each sum has a fixed order. BLAS would be quicker, but its last bit changes with the shape of a slice.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <vector>

namespace nb = nanobind;

namespace {

template <class T, int kDimensions>
using Array = nb::ndarray<T, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;
using Indices = Array<const int64_t, 1>;

void require(bool holds, const char* what) {
    if (!holds) throw std::invalid_argument(what);
}

bool all_below(const Indices& indices, size_t stop) {
    const auto is_below = [=](int64_t index) { return static_cast<uint64_t>(index) < stop; };
    return std::all_of(indices.data(), indices.data() + indices.size(), is_below);
}

void check_pairs(const Indices& lane, size_t lanes, const Indices& marker, size_t markers) {
    require(lane.size() == marker.size(), "a pair is a lane and a marker");
    require(all_below(lane, lanes) && all_below(marker, markers), "a pair names no lane or no marker");
}

double dot(const double* a, const double* b, size_t count) {
    constexpr size_t kChains = 8;  // Independent sums, which the compiler can hold in vectors.
    double sums[kChains] = {};
    size_t j = 0;
    for (; j + kChains <= count; j += kChains) {
        for (size_t k = 0; k < kChains; ++k) sums[k] += a[j + k] * b[j + k];
    }
    double total = std::accumulate(sums, sums + kChains, 0.0);
    for (; j < count; ++j) total += a[j] * b[j];
    return total;
}

void remove_direction(double* __restrict row, const double* __restrict unit, size_t count) {
    const double along = dot(row, unit, count);
    for (size_t j = 0; j < count; ++j) row[j] -= along * unit[j];
}

// Some rows of equal length, end to end.
struct Rows {
    double* data;
    size_t count, length;

    double* operator[](size_t row) const { return data + row * length; }
    double squares(size_t row) const { return dot((*this)[row], (*this)[row], length); }
};

struct Span {
    int rank = 0;
    double weakest = 0;  // The sum of squares of the last direction found.
};

// Gram-Schmidt, longest row first, until what is left has no more than `noise` for a sum of squares.
Span make_orthonormal(Rows rows, double noise) {
    Span span;
    for (size_t done = 0; done < rows.count; ++done) {
        size_t longest = done;
        double most = 0;
        for (size_t row = done; row < rows.count; ++row) {
            if (const double squares = rows.squares(row); squares > most) most = squares, longest = row;
        }
        if (most <= noise) break;
        if (longest != done) std::swap_ranges(rows[done], rows[done + 1], rows[longest]);
        const double scale = 1 / std::sqrt(most);
        for (size_t j = 0; j < rows.length; ++j) rows[done][j] *= scale;
        for (size_t row = done + 1; row < rows.count; ++row)
            remove_direction(rows[row], rows[done], rows.length);
        span = {span.rank + 1, most};
    }
    return span;
}

void orthonormalise(Array<double, 3> columns, Array<const double, 2> basis, Array<const double, 1> noise,
                    Array<int32_t, 1> rank, Array<double, 1> weakest) {
    const size_t markers = columns.shape(0), count = columns.shape(1), samples = columns.shape(2);
    require(basis.shape(1) == samples, "the basis must have a column for each sample");
    require(noise.size() == markers && rank.size() == markers && weakest.size() == markers,
            "one value a marker");
    nb::gil_scoped_release release;
    for (size_t marker = 0; marker < markers; ++marker) {
        const Rows rows{columns.data() + marker * count * samples, count, samples};
        for (size_t row = 0; row < count; ++row) {
            for (size_t k = 0; k < basis.shape(0); ++k) remove_direction(rows[row], &basis(k, 0), samples);
        }
        const Span span = make_orthonormal(rows, noise(marker));
        rank(marker) = span.rank, weakest(marker) = span.weakest;
    }
}

void project(Array<const double, 2> lanes, Array<const double, 3> directions, Indices lane, Indices marker,
             Array<double, 2> along) {
    const size_t rank = directions.shape(1), samples = directions.shape(2);
    check_pairs(lane, lanes.shape(0), marker, directions.shape(0));
    require(lanes.shape(1) == samples && along.shape(0) == lane.size() && along.shape(1) == rank,
            "bad shapes");
    nb::gil_scoped_release release;
    for (size_t pair = 0; pair < lane.size(); ++pair) {
        for (size_t k = 0; k < rank; ++k) {
            along(pair, k) = dot(&lanes(lane(pair), 0), &directions(marker(pair), k, 0), samples);
        }
    }
}

// A trait ranked again among the samples that have both a value and a genotype.
class SharedRanks {
public:
    explicit SharedRanks(size_t samples) : ranks(samples), shared_(samples), at_place_(samples) {}

    // `places` counts the trait's values below each sample's, or is negative. `genotype` is NaN where
    // missing.
    void rank(const int32_t* places, const double* genotype) {
        count = 0;
        for (size_t j = 0; j < ranks.size(); ++j) {
            shared_[count] = static_cast<int32_t>(j);
            count += (places[j] >= 0) & !std::isnan(genotype[j]);
        }
        std::fill(at_place_.begin(), at_place_.end(), 0);
        for (int i = 0; i < count; ++i) ++at_place_[places[shared_[i]]];
        int below = 0;
        for (int32_t& entry : at_place_) {
            const int tied = entry;
            entry = 2 * below + tied - count;
            below += tied;
        }
        std::fill(ranks.begin(), ranks.end(), 0.0);
        for (int i = 0; i < count; ++i) ranks[shared_[i]] = at_place_[places[shared_[i]]];
    }

    // Writes `column` less its mean over the shared samples, and zero at the others.
    void centre(const double* column, double* centred) const {
        double total = 0;
        for (int i = 0; i < count; ++i) total += column[shared_[i]];
        const double mean = total / std::max(count, 1);
        std::fill_n(centred, ranks.size(), 0.0);
        for (int i = 0; i < count; ++i) centred[shared_[i]] = column[shared_[i]] - mean;
    }

    // The fraction of the ranks' sum of squares that lies along some orthonormal directions.
    double r2(const double* directions, int rank) const {
        const size_t samples = ranks.size();
        const double total = dot(ranks.data(), ranks.data(), samples);
        double explained = 0;
        for (int k = 0; k < rank; ++k) {
            const double along = dot(ranks.data(), directions + k * samples, samples);
            explained += along * along;
        }
        return rank && total > 0 ? explained / total : std::numeric_limits<double>::quiet_NaN();
    }

    std::vector<double> ranks;  // Doubled, centred mid-ranks, and zero outside the shared samples.
    int count = 0;

private:
    std::vector<int32_t> shared_, at_place_;
};

void rank_again(Array<const int32_t, 2> places, Array<const double, 3> columns,
                Array<const double, 3> directions, double noise, Indices lane, Indices marker,
                Array<double, 1> r2, Array<int32_t, 1> df, Array<int32_t, 1> n) {
    const size_t samples = places.shape(1), count = columns.shape(1);
    check_pairs(lane, places.shape(0), marker, std::min(columns.shape(0), directions.shape(0)));
    require(count > 0 && samples > 0 && columns.shape(2) == samples && directions.shape(2) == samples,
            "bad shapes");
    require(r2.size() == lane.size() && df.size() == lane.size() && n.size() == lane.size(),
            "one value a pair");
    nb::gil_scoped_release release;
    SharedRanks shared(samples);
    std::vector<double> own(count * samples);
    bool complete = false;
    for (size_t pair = 0; pair < lane.size(); ++pair) {
        const int32_t* trait = &places(lane(pair), 0);
        if (pair == 0 || lane(pair) != lane(pair - 1)) {
            const auto [lowest, highest] = std::minmax_element(trait, trait + samples);
            require(*highest < static_cast<int64_t>(samples), "a place is too large");
            complete = *lowest >= 0;
        }
        shared.rank(trait, &columns(marker(pair), 0, 0));
        n(pair) = shared.count;
        if (complete) {  // With no value absent, the marker's own directions stand.
            df(pair) = static_cast<int32_t>(directions.shape(1));
            r2(pair) = shared.r2(&directions(marker(pair), 0, 0), df(pair));
        } else {
            for (size_t k = 0; k < count; ++k) shared.centre(&columns(marker(pair), k, 0), &own[k * samples]);
            df(pair) = make_orthonormal({own.data(), count, samples}, noise).rank;
            r2(pair) = shared.r2(own.data(), df(pair));
        }
    }
}

}  // namespace

NB_MODULE(_projections, module) {
    // An array that is written to must never be a converted copy.
    const auto in = nb::arg();
    const auto out = nb::arg().noconvert();
    module.def("orthonormalise", orthonormalise, out, in, in, out, out);
    module.def("project", project, in, in, in, in, out);
    module.def("rank_again", rank_again, in, in, in, in, in, in, out, out, out);
}
