// The shape of chosen pairs: group sizes and medians, and how H divides.

// The rank sums' regression on dosage, on the scale of H.
inline double trend_of(const Groups& groups, const Genotypes& genotypes, int marker) {
    double mean = 0, covariance = 0, spread = 0;
    for (int code = 0; code < groups.codes(); ++code) {
        if (groups.size(code)) mean += groups.size(code) * genotypes.dosage_of(marker, code);
    }
    mean /= groups.n();
    for (int code = 0; code < groups.codes(); ++code) {
        if (!groups.size(code)) continue;
        const double dosage = genotypes.dosage_of(marker, code);
        covariance += dosage * groups.sum(code);
        spread += groups.size(code) * (dosage - mean) * (dosage - mean);
    }
    return spread > 1e-12 ? groups.scale(covariance * covariance / spread) : kNaN;
}

// H of the samples with one effect allele against all others, if those lie on both sides.
inline double heterozygous_of(const Groups& groups, const Genotypes& genotypes, int marker) {
    double sum = 0, size = 0, fewer = 0, more = 0;
    for (int code = 0; code < groups.codes(); ++code) {
        if (!groups.size(code)) continue;
        const double dosage = genotypes.dosage_of(marker, code);
        (dosage < 1 ? fewer : dosage > 1 ? more : size) += groups.size(code);
        if (dosage == 1) sum += groups.sum(code);
    }
    return size && fewer && more ? groups.scale(sum * sum * (1 / size + 1 / (fewer + more))) : kNaN;
}

// Deals the samples into their groups in order of value, and appends each group's middle.
inline void append_medians(const Groups& groups, Trait& trait, const int16_t* calls, const double* values,
                           std::vector<int32_t>& scratch, std::vector<double>& medians) {
    const int present = trait.summary().present;
    scratch.resize(present + groups.codes() + 1);
    int32_t *grouped = scratch.data(), *next = grouped + present + 1;
    next[-1] = groups.n();  // Samples with no call go last.
    for (int code = 0, start = 0; code < groups.codes(); start += groups.size(code++)) next[code] = start;
    const int32_t* order = trait.order();
    for (int i = 0; i < present; ++i) grouped[next[std::max<int>(calls[order[i]], -1)]++] = order[i];
    for (int code = 0; code < groups.codes(); ++code) {
        const int size = groups.size(code);
        const int32_t* members = grouped + next[code] - size;
        medians.push_back(size ? (values[members[(size - 1) / 2]] + values[members[size / 2]]) / 2 : kNaN);
    }
}

inline Shapes describe(const Ranks& ranks, Matrix<double> values, const Genotypes& genotypes,
                       const std::vector<Pair>& pairs, const bool* wants_medians) {
    const Markers markers(genotypes.calls);
    Trait trait(ranks);
    Groups groups(markers);
    Shapes shapes;
    std::vector<int32_t> scratch;
    for (size_t i = 0; i < pairs.size(); ++i) {
        const int marker = pairs[i].marker;
        trait.select(pairs[i].trait);
        const bool is_test = groups.measure(trait, marker);
        shapes.trend.push_back(is_test ? trend_of(groups, genotypes, marker) : kNaN);
        shapes.heterozygous.push_back(is_test ? heterozygous_of(groups, genotypes, marker) : kNaN);
        int smallest = groups.n();
        for (int code = 0; code < groups.codes(); ++code) {
            shapes.sizes.push_back(groups.size(code));
            if (groups.size(code)) smallest = std::min(smallest, groups.size(code));
        }
        shapes.codes.push_back(groups.codes());
        shapes.smallest.push_back(smallest);
        if (wants_medians[i]) {
            append_medians(groups, trait, markers.calls(marker), values[pairs[i].trait], scratch,
                           shapes.medians);
        }
    }
    return shapes;
}
