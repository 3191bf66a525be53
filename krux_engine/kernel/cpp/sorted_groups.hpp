// A pair's samples by genotype group and in order of value, for medians and for ranks with a trend taken out.

class SortedGroups {
public:
    // `sizes` has the present samples with each code.
    void deal(const Traits& traits, int trait, const int16_t* calls, const int32_t* sizes, int codes) {
        const int present = traits.present(trait);
        values_ = traits.values[trait], samples_ = traits.samples();
        members_.resize(present), starts_.resize(codes + 2), occupied_.clear();
        starts_[1] = present - std::accumulate(sizes, sizes + codes, 0);  // Those with no call come first.
        for (int code = 0; code < codes; ++code) {
            starts_[code + 2] = starts_[code + 1] + sizes[code];
            if (sizes[code]) occupied_.push_back(code);
        }
        next_ = starts_;
        const int32_t* order = traits.ranks.order(trait);
        for (int i = 0; i < present; ++i)
            members_[next_[std::max<int>(calls[order[i]], -1) + 1]++] = order[i];
    }

    int samples() const { return samples_; }
    double value(int sample) const { return values_[sample]; }
    const std::vector<int>& occupied() const { return occupied_; }

    // The code -1 stands for the samples with no call.
    int size(int code) const { return starts_[code + 2] - starts_[code + 1]; }
    const int32_t* members(int code) const { return members_.data() + starts_[code + 1]; }

    double median(int code) const {
        const int count = size(code);
        return count ? (value(members(code)[(count - 1) / 2]) + value(members(code)[count / 2])) / 2 : kNaN;
    }

private:
    const double* values_ = nullptr;
    int samples_ = 0;
    std::vector<int32_t> members_, starts_, next_;
    std::vector<int> occupied_;
};

// Ranks a trait again, after moving each genotype group back along a line through the groups' medians.
class AlignedRanks {
public:
    // Doubled, centred mid-ranks, with zero for the samples left out. With `keeps_missing` the samples that
    // have no call are a group of their own, moved by its median.
    const std::vector<double>& of(const SortedGroups& groups, const Genotypes& genotypes, int marker,
                                  bool keeps_missing) {
        double count = 0, mean = 0, level = 0, covariance = 0, spread = 0;
        const auto dosage = [&](int code) { return genotypes.dosage_of(marker, code); };
        for (const int code : groups.occupied()) {
            count += groups.size(code);
            mean += groups.size(code) * dosage(code), level += groups.size(code) * groups.median(code);
        }
        mean /= count, level /= count;
        for (const int code : groups.occupied()) {
            covariance += groups.size(code) * (dosage(code) - mean) * (groups.median(code) - level);
            spread += groups.size(code) * (dosage(code) - mean) * (dosage(code) - mean);
        }
        count_ = 0;
        for (auto* entries : {&aligned_, &group_, &merged_}) entries->resize(groups.samples() + 2);
        // The last groups are mostly the smallest, and the early ones are merged again and again.
        for (auto code = groups.occupied().rbegin(); code != groups.occupied().rend(); ++code)
            merge_in(groups, *code, covariance / spread * (dosage(*code) - mean));
        if (keeps_missing && groups.size(-1)) merge_in(groups, -1, groups.median(-1) - level);
        rank(groups.samples());
        return ranks_;
    }

private:
    struct Entry {
        double value;
        int32_t sample;
    };

    // Entries lie between two infinite ones. The merge runs from both ends at once, and has no branch on the
    // values, which would be unpredictable.
    void merge_in(const SortedGroups& groups, int code, double shift) {
        const int size = groups.size(code), total = count_ + size;
        const int32_t* members = groups.members(code);
        for (int i = 0; i < size; ++i) group_[i + 1] = {groups.value(members[i]) - shift, members[i]};
        aligned_[0].value = group_[0].value = -INFINITY;
        aligned_[count_ + 1].value = group_[size + 1].value = INFINITY;
        const Entry *a = &aligned_[1], *b = &group_[1], *last_a = &aligned_[count_], *last_b = &group_[size];
        for (Entry *front = &merged_[1], *back = &merged_[total]; front <= back; ++front, --back) {
            const bool b_first = b->value < a->value, a_last = last_b->value < last_a->value;
            const Entry* const heads[] = {a, b, last_b, last_a};
            *front = *heads[b_first], *back = *heads[2 + a_last];
            a += !b_first, b += b_first, last_a -= a_last, last_b -= !a_last;
        }
        aligned_.swap(merged_), count_ = total;
    }

    // With two groups on the line, their medians coincide but for rounding, and so count as tied.
    void rank(int samples) {
        ranks_.assign(samples, 0);
        const int n = count_;
        const Entry* sorted = &aligned_[1];
        const double spread = sorted[3 * n / 4].value - sorted[n / 4].value;
        const double tolerance = 1e-13 * (std::abs(sorted[n / 2].value) + spread);
        for (int first = 0, stop; first < n; first = stop) {
            for (stop = first + 1; stop < n && sorted[stop].value - sorted[stop - 1].value <= tolerance;)
                ++stop;
            for (int i = first; i < stop; ++i) ranks_[sorted[i].sample] = first + stop - n;
        }
    }

    std::vector<Entry> aligned_, group_, merged_;
    int count_ = 0;
    std::vector<double> ranks_;
};
