// Least squares on the covariates, over the samples where a trait is present.
//
// Every sum has a fixed order. BLAS would be as quick, but its last bit changes with the shape of a slice.

// With no more than this fraction of its sum of squares left, a vector is explained by others.
constexpr double kExplained = 1e-10;

inline double dot(const double* a, const double* b, int count) {
    double sum = 0;
    for (int i = 0; i < count; ++i) sum += a[i] * b[i];
    return sum;
}

// The same in independent chains, which the compiler can hold in vectors.
inline double chained_dot(const double* a, const double* b, int count) {
    constexpr int kChains = 8;
    double sums[kChains] = {};
    int i = 0;
    for (; i + kChains <= count; i += kChains) {
        for (int k = 0; k < kChains; ++k) sums[k] += a[i + k] * b[i + k];
    }
    return std::accumulate(sums, sums + kChains, dot(a + i, b + i, count - i));
}

inline void add_multiple(double* __restrict total, const double* __restrict row, double factor, int count) {
    for (int i = 0; i < count; ++i) total[i] += factor * row[i];
}

// As `combine_rows`, with `kVectors` of the sum in registers. The last columns may be summed twice over.
template <int kVectors, class Weight, class Row>
KRUX_INLINE void combine_in_registers(double* total, int width, int count, Weight weight, Row row) {
    constexpr int kColumns = kVectors * kDoubleLanes;
    for (int next = 0; next < width; next += kColumns) {
        const int first = std::min(next, width - kColumns);
        Doubles sums[kVectors] = {};
        for (int i = 0; i < count; ++i) {
            const double factor = weight(i), *values = row(i) + first;
            for (int v = 0; v < kVectors; ++v) sums[v] += factor * load<Doubles>(values + v * kDoubleLanes);
        }
        for (int v = 0; v < kVectors; ++v) store(total + first + v * kDoubleLanes, sums[v]);
    }
}

// The sum of `weight(i)` times `row(i)` for i = 0, ..., count - 1, added in that order.
template <class Weight, class Row>
void combine_rows(double* total, int width, int count, Weight weight, Row row) {
    if (width >= 7 * kDoubleLanes) return combine_in_registers<7>(total, width, count, weight, row);
    if (width >= 3 * kDoubleLanes) return combine_in_registers<3>(total, width, count, weight, row);
    if (width >= kDoubleLanes) return combine_in_registers<1>(total, width, count, weight, row);
    for (int column = 0; column < width; ++column) {
        double sum = 0;
        for (int i = 0; i < count; ++i) sum += weight(i) * row(i)[column];
        total[column] = sum;
    }
}

// Gram-Schmidt on `count` rows, with the inner products in `gram`, taking the longest remainder first.
// Returns up to `most` rows. Both arguments are used up.
inline std::vector<double> orthonormal_rows(std::vector<double> rows, std::vector<double> gram, int count,
                                            int width, int most) {
    constexpr double kNoise = 1e-15;
    std::vector<double> found;
    std::vector<int> left(count);
    std::iota(left.begin(), left.end(), 0);
    for (int step = 0; step < most; ++step) {
        const auto is_shorter = [&](int a, int b) { return gram[a * count + a] < gram[b * count + b]; };
        const auto longest = std::max_element(left.begin(), left.end(), is_shorter);
        const double *products = &gram[*longest * count], *row = &rows[*longest * width];
        const double squares = products[*longest], scale = 1 / std::sqrt(squares);
        if (!(squares > kNoise)) break;
        left.erase(longest);
        for (int c = 0; c < width; ++c) found.push_back(row[c] * scale);
        for (const int other : left) {
            add_multiple(&gram[other * count], products, -products[other] / squares, count);
            add_multiple(&rows[other * width], row, -products[other] / squares, width);
        }
    }
    return found;
}

// The basis is orthonormal over all samples, but not over those that a trait with gaps has. There its Gram
// matrix has the inverse I + W'W. This finds W when it is needed, since to keep it would outweigh the traits.
class GapCorrection {
public:
    explicit GapCorrection(const Traits& traits) : traits_(traits), width_(traits.basis.columns) {}

    // From a vector's products with the basis, the rest of its coordinates. The covariates explain the
    // squares of both.
    const std::vector<double>& further_coordinates(int trait, const double* products) {
        further_.clear();
        if (traits_.is_complete(trait)) return further_;
        select(trait);
        const int count = static_cast<int>(rows_.size()) / width_;
        further_.resize(count);
        combine_rows(
            further_.data(), count, width_, [&](int c) { return products[c]; },
            [&](int c) { return columns_.data() + c * count; });
        return further_;
    }

    // Turns those products into the least-squares coefficients of the basis.
    void to_coefficients(int trait, double* products) {
        further_coordinates(trait, products);
        for (size_t i = 0; i < further_.size(); ++i)
            add_multiple(products, &rows_[i * width_], further_[i], width_);
    }

private:
    // With A for the absent rows of the basis, Woodbury's identity gives W = inverse(L) A for LL' = I - AA'.
    // That matrix loses a dimension for each covariate that the trait loses.
    void select(int trait) {
        if (std::exchange(trait_, trait) == trait) return;
        const std::vector<double> absent = absent_rows(trait);
        const int count = static_cast<int>(absent.size()) / width_;
        std::vector<double> gram(static_cast<size_t>(count) * count);
        for (int i = 0; i < count; ++i) {
            for (int j = 0; j <= i; ++j) {
                gram[i * count + j] = gram[j * count + i] =
                    (i == j) - chained_dot(&absent[i * width_], &absent[j * width_], width_);
            }
        }
        rows_ =
            orthonormal_rows(absent, gram, count, width_, count - (width_ - traits_.covariate_rank(trait)));
        const size_t kept = rows_.size() / width_;
        columns_.resize(rows_.size());
        for (size_t i = 0; i < kept; ++i) {
            for (int c = 0; c < width_; ++c) columns_[c * kept + i] = rows_[i * width_ + c];
        }
    }

    // Only A'A matters, so more rows than columns give way to its Cholesky factor.
    std::vector<double> absent_rows(int trait) const {
        const int absent = traits_.samples() - traits_.present(trait);
        const int32_t* samples = traits_.ranks.order(trait) + traits_.present(trait);
        const auto row = [&](int i) { return traits_.basis[samples[i]]; };
        std::vector<double> rows(static_cast<size_t>(std::min(absent, width_)) * width_);
        if (absent <= width_) {
            for (int i = 0; i < absent; ++i) std::copy_n(row(i), width_, &rows[i * width_]);
            return rows;
        }
        for (int c = 0; c < width_; ++c)
            combine_rows(
                &rows[c * width_], width_, absent, [&](int i) { return row(i)[c]; }, row);
        return orthonormal_rows(rows, rows, width_, width_, width_);
    }

    const Traits& traits_;
    const int width_;
    int trait_ = -1;
    std::vector<double> rows_, columns_;  // W, and its transpose.
    std::vector<double> further_;
};
