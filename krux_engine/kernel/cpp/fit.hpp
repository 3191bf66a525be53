// The additive least-squares fit of chosen pairs, with the covariates.

// A marker's dosages less a whole number near their mean, which makes most of them zero.
class ShiftedDosages {
public:
    explicit ShiftedDosages(const Traits& traits)
        : basis_(traits.basis),
          dense_(basis_.rows),
          weights_(basis_.rows + kUnroll),
          samples_(basis_.rows + kUnroll),
          projection_(basis_.columns) {}

    void select(const Genotypes& genotypes, int marker) {
        read(genotypes, marker);
        count_ = 0;
        for (int j = 0; j < basis_.rows; ++j) {
            weights_[count_] = dense_[j], samples_[count_] = j;
            count_ += dense_[j] != 0;
        }
        for (; count_ % kUnroll; ++count_) weights_[count_] = 0, samples_[count_] = 0;
        sum_squares_ = dot(weights_.data(), weights_.data(), count_);
        project();
    }

    // The product with a trait less its centre, where absent values count as zero.
    double times(const double* values, double centre) const {
        double sums[kUnroll] = {};
        for (int i = 0; i < count_; i += kUnroll) {
            for (int k = 0; k < kUnroll; ++k) {
                const double value = values[samples_[i + k]] - centre;
                sums[k] += weights_[i + k] * (std::isnan(value) ? 0 : value);
            }
        }
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }

    double sum_squares() const { return sum_squares_; }

    // Writes the products with the basis and returns the sum of squares, over the samples that a trait has.
    double restrict_to(const Traits& traits, int trait, double* products) const {
        double squares = sum_squares_;
        std::copy(projection_.begin(), projection_.end(), products);
        for (int i = traits.present(trait); i < basis_.rows; ++i) {
            const int j = traits.ranks.order(trait)[i];
            if (dense_[j] == 0) continue;
            squares -= dense_[j] * dense_[j];
            add_multiple(products, basis_[j], -dense_[j], basis_.columns);
        }
        return squares;
    }

private:
    static constexpr int kUnroll = 4;

    // A missing genotype takes the marker's mean.
    void read(const Genotypes& genotypes, int marker) {
        const int n = basis_.rows;
        double* dense = dense_.data();
        const int16_t* calls = genotypes.calls[marker];
        double total = 0;
        int called = 0;
        if (genotypes.dosages.rows || genotypes.group_dosages.rows) {
            for (int j = 0; j < n; ++j) {
                dense[j] = genotypes.dosages.rows ? genotypes.dosages[marker][j]
                           : calls[j] < 0         ? kNaN
                                                  : genotypes.dosage_of(marker, calls[j]);
                if (!std::isnan(dense[j])) total += dense[j], ++called;
            }
        } else {
            int64_t whole_total = 0;
            for (int j = 0; j < n; ++j)
                whole_total += std::max<int16_t>(calls[j], 0), called += calls[j] >= 0;
            for (int j = 0; j < n; ++j) dense[j] = calls[j] < 0 ? kNaN : calls[j];
            total = static_cast<double>(whole_total);
        }
        const double shift = called ? std::round(total / called) : 0;
        const double fill = called ? (total - shift * called) / called : 0;
        for (int j = 0; j < n; ++j) dense[j] = std::isnan(dense[j]) ? fill : dense[j] - shift;
    }

    void project() {
        double* __restrict projection = projection_.data();
        const int k = basis_.columns;
        std::fill_n(projection, k, 0.0);
        for (int i = 0; i < count_; i += kUnroll) {
            const double *a = basis_[samples_[i]], *b = basis_[samples_[i + 1]];
            const double *c = basis_[samples_[i + 2]], *d = basis_[samples_[i + 3]];
            const double wa = weights_[i], wb = weights_[i + 1], wc = weights_[i + 2], wd = weights_[i + 3];
            for (int m = 0; m < k; ++m) projection[m] += (wa * a[m] + wb * b[m]) + (wc * c[m] + wd * d[m]);
        }
    }

    const Matrix<double> basis_;
    std::vector<double> dense_, weights_;
    std::vector<int32_t> samples_;
    std::vector<double> projection_;
    int count_ = 0;
    double sum_squares_ = 0;
};

// A pair's sums, which still need the basis over its trait's own samples.
struct PartialFit {
    double product, squares, noise;
};

// Markers are read in the order of the pairs, which is quickest with those of a marker together. The fits are
// then finished trait by trait, since a trait with gaps takes a factorisation.
inline Slopes fit(const Traits& traits, const Genotypes& genotypes, const std::vector<Pair>& pairs) {
    constexpr size_t kMostHeld = 1 << 21;
    const size_t width = traits.basis.columns, step = std::max<size_t>(1, kMostHeld / width);
    ShiftedDosages dosages(traits);
    GapCorrection correction(traits);
    Slopes slopes{std::vector<double>(pairs.size()), std::vector<double>(pairs.size())};
    const auto finish = [&](size_t i, const PartialFit& fit, double* products) {
        const int trait = pairs[i].trait, df = traits.slope_df[trait];
        const std::vector<double>& further = correction.further_coordinates(trait, products);
        const double left = fit.squares - dot(products, products, traits.basis.columns) -
                            std::inner_product(further.begin(), further.end(), further.begin(), 0.0);
        const double squares = left > fit.noise ? left : kNaN,
                     slope = slopes.slope[i] = fit.product / squares;
        const double unexplained = std::max(0.0, traits.sum_squares[trait] - slope * fit.product);
        slopes.error[i] = df > 0 ? std::sqrt(unexplained / df / squares) : kNaN;
    };

    std::vector<Pair> waiting;
    std::vector<std::pair<size_t, PartialFit>> partial;
    std::vector<double> products(width), held;
    for (size_t i = 0; i < pairs.size(); ++i) {
        const auto [marker, trait] = pairs[i];
        if (i == 0 || marker != pairs[i - 1].marker) dosages.select(genotypes, marker);
        const PartialFit fit{dosages.times(traits.values[trait], traits.centres[trait]),
                             dosages.restrict_to(traits, trait, products.data()),
                             kExplained * dosages.sum_squares()};
        if (traits.is_complete(trait)) {
            finish(i, fit, products.data());
        } else {
            waiting.push_back(pairs[i]), partial.emplace_back(i, fit);
            held.insert(held.end(), products.begin(), products.end());
        }
        if (waiting.size() < step && i + 1 < pairs.size()) continue;
        for (const size_t at : by_trait(waiting, traits.ranks.traits()))
            finish(partial[at].first, partial[at].second, &held[at * width]);
        waiting.clear(), partial.clear(), held.clear();
    }
    return slopes;
}
