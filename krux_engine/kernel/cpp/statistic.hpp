// The exact Kruskal-Wallis statistic of one pair, from integer rank sums.

// One trait, as it is or permuted.
class Trait {
public:
    explicit Trait(const Ranks& ranks) : all_(ranks) {}

    void select(int trait, const int32_t* permutation = nullptr) {
        trait_ = trait;
        permutation_ = permutation;
        ranks_ = permutation ? nullptr : all_.exact(trait);
        shorts_ = permutation ? nullptr : all_.exact_shorts(trait);
        order_ = permutation ? nullptr : all_.order(trait);
    }

    const TraitSummary& summary() const { return all_.summary(trait_); }

    // These are permuted only when first asked for, since most permuted traits never need them.
    const int32_t* ranks() { return ranks_ ? ranks_ : ranks_ = permute(all_.exact(trait_), permuted_ranks_); }

    const int16_t* short_ranks() {
        return shorts_ ? shorts_ : shorts_ = permute(all_.exact_shorts(trait_), permuted_shorts_);
    }

    const int32_t* order() {
        if (order_) return order_;
        const int32_t* unpermuted = all_.order(trait_);
        receiver_.resize(all_.samples());
        permuted_order_.resize(all_.samples());
        for (int j = 0; j < all_.samples(); ++j) receiver_[permutation_[j]] = j;
        for (int i = 0; i < all_.samples(); ++i) permuted_order_[i] = receiver_[unpermuted[i]];
        return order_ = permuted_order_.data();
    }

private:
    template <class Rank>
    const Rank* permute(const Rank* unpermuted, std::vector<Rank>& permuted) const {
        permuted.resize(all_.samples());
        for (size_t j = 0; j < permuted.size(); ++j) permuted[j] = unpermuted[permutation_[j]];
        return permuted.data();
    }

    const Ranks& all_;
    int trait_ = 0;
    const int32_t *permutation_ = nullptr, *ranks_ = nullptr, *order_ = nullptr;
    std::vector<int32_t> permuted_ranks_, permuted_order_, receiver_;
    const int16_t* shorts_ = nullptr;
    std::vector<int16_t> permuted_shorts_;
};

// The groups of one pair, over the samples that have both a value and a call, ranked among themselves.
class Groups {
public:
    explicit Groups(const Markers& markers) : markers_(markers) {}

    // Returns whether the pair is a test: it has two groups, and its trait isn't constant.
    bool measure(Trait& trait, int marker) {
        count(trait, marker);
        if (df_ < 1) return false;
        if (codes_ == 3 && markers_.summary(marker).missing == 0) {
            sum_ranks(trait, markers_.calls(marker));
        } else {
            rank_again(trait, markers_.calls(marker));
        }
        return sum_squares_ > 0;
    }

    // As `measure`, for other centred ranks of the pair's own samples, which are zero at the rest.
    bool measure(Trait& trait, int marker, const std::vector<double>& ranks) {
        count(trait, marker);
        std::fill_n(sum_.begin(), codes_ + 1, 0);
        sum_squares_ = 0;
        for (int j = 0; j < markers_.samples(); ++j) {
            sum_[std::max<int>(markers_.calls(marker)[j], -1) + 1] += static_cast<int64_t>(ranks[j]);
            sum_squares_ += ranks[j] * ranks[j];
        }
        return df_ > 0 && sum_squares_ > 0;
    }

    // The same answer as `measure`, more cheaply.
    bool is_test(Trait& trait, int marker) {
        // Two samples that differ in both call and value settle it. An absent one has rank 0.
        const auto [one, other] = markers_.summary(marker).witnesses;
        const int32_t a = trait.ranks()[one], b = trait.ranks()[other];
        if (a != b && a != 0 && b != 0) return true;
        count(trait, marker);
        if (df_ < 1) return false;
        const int16_t* calls = markers_.calls(marker);
        const int32_t *lowest = trait.order(), *highest = lowest + trait.summary().present - 1;
        while (calls[*lowest] < 0) ++lowest;
        while (calls[*highest] < 0) --highest;
        return trait.ranks()[*lowest] != trait.ranks()[*highest];
    }

    int codes() const { return codes_; }
    int df() const { return df_; }
    int n() const { return n_; }
    int size(int code) const { return size_[code]; }
    double sum(int code) const { return static_cast<double>(sum_[code + 1]); }

    // H from a between-group sum of squares. Dividing by the ranks' own spread corrects for ties.
    double scale(double between) const { return (n_ - 1) * between / sum_squares_; }

    double statistic() {
        for (int code = 0; code < codes_; ++code) {
            terms_[code] = size_[code] ? sum(code) * sum(code) / size_[code] : 0;
        }
        // Adding in order of size makes the last bit independent of how the groups are coded.
        if (codes_ == 3) {
            const double low = std::min(terms_[0], terms_[1]), high = std::max(terms_[0], terms_[1]);
            return scale(low + std::min(high, terms_[2]) + std::max(high, terms_[2]));
        }
        std::sort(terms_.begin(), terms_.begin() + codes_);
        return scale(std::accumulate(terms_.begin(), terms_.begin() + codes_, 0.0));
    }

private:
    void count(Trait& trait, int marker) {
        codes_ = markers_.summary(marker).codes;
        if (static_cast<int>(size_.size()) < codes_) {
            size_.resize(codes_), terms_.resize(codes_), sum_.resize(codes_ + 1);
        }
        const int32_t* sizes = markers_.sizes(marker);
        for (int code = 0; code < codes_; ++code) size_[code] = sizes[code];
        const int16_t* calls = markers_.calls(marker);
        for (int i = trait.summary().present; i < markers_.samples(); ++i) {
            const int code = calls[trait.order()[i]];
            if (code >= 0) --size_[code];
        }
        n_ = 0, df_ = -1;
        for (int code = 0; code < codes_; ++code) n_ += size_[code], df_ += size_[code] > 0;
    }

    // With every sample called, the trait's own ranks stand. They sum to zero, so group 0 comes free.
    void sum_ranks(Trait& trait, const int16_t* calls) {
        const int samples = markers_.samples();
        const auto [dosed, twos] = samples <= INT16_MAX
                                       ? products<int32_t>(trait.short_ranks(), calls, samples)
                                       : products<int64_t>(trait.ranks(), calls, samples);
        sum_[3] = twos;
        sum_[2] = dosed - 2 * twos;
        sum_[1] = -sum_[2] - sum_[3];
        sum_squares_ = trait.summary().sum_squares;
    }

    // The ranks times the calls, and times the indicator of call 2. Neither exceeds n^2/2.
    template <class Sum, class Rank>
    static std::pair<int64_t, int64_t> products(const Rank* ranks, const int16_t* calls, int samples) {
        Sum dosed = 0, twos = 0;
        for (int j = 0; j < samples; ++j) {
            dosed += ranks[j] * calls[j];
            twos += ranks[j] * static_cast<int16_t>(calls[j] >> 1);
        }
        return {dosed, twos};
    }

    // Walks the samples in order of value, counting those with a call. Missing calls add to sum_[0], unread.
    void rank_again(Trait& trait, const int16_t* calls) {
        const int32_t* order = trait.order();
        const int present = trait.summary().present;
        int64_t* sums = sum_.data() + 1;
        std::fill(sums - 1, sums + codes_, 0);
        int64_t below = 0, tie_cubes = n_;
        if (trait.summary().largest_tie == 1) {
            for (int i = 0; i < present; ++i) {
                const int code = std::max<int>(calls[order[i]], -1);
                sums[code] += 2 * below + 1 - n_;
                below += code >= 0;
            }
        } else {
            const int32_t* ranks = trait.ranks();
            for (int first = 0, stop; first < present; first = stop) {
                stop = ranks[order[first]] + present - first;
                int64_t tied = 0;
                for (int i = first; i < stop; ++i) tied += calls[order[i]] >= 0;
                const int64_t rank = 2 * below + tied - n_;
                for (int i = first; i < stop; ++i) sums[std::max<int>(calls[order[i]], -1)] += rank;
                below += tied;
                tie_cubes += tied * tied * tied - tied;
            }
        }
        sum_squares_ = static_cast<double>((below * below * below - tie_cubes) / 3);
    }

    const Markers& markers_;
    int codes_ = 0, df_ = 0, n_ = 0;
    double sum_squares_ = 0;
    std::vector<int32_t> size_;
    std::vector<int64_t> sum_;
    std::vector<double> terms_;
};
