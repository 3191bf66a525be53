// The pairs that pass a threshold: screen all of them, then compute the few that are left exactly.

// Takes the exact statistic of candidate pairs, and keeps those that pass.
class Collector {
public:
    Collector(const Ranks& ranks, const Markers& markers, double threshold, Hits& hits)
        : trait_(ranks), groups_(markers), threshold_(threshold), hits_(hits) {}

    void select(const Lane& lane) {
        lane_ = lane;
        trait_.select(lane.trait, lane.permutation);
    }

    // Returns whether the pair passes. Markers with the same pattern can then be kept with no more work.
    bool passes(int marker) {
        if (!groups_.measure(trait_, marker)) return false;
        statistic_ = groups_.statistic();
        neg_log10_p_ = chi_square_surprise(statistic_, groups_.df()) / kLn10;
        return neg_log10_p_ >= threshold_;
    }

    void keep(int marker) {
        if (lane_.permutation) return hits_.null_neg_log10_p.push_back(neg_log10_p_);
        hits_.marker.push_back(marker);
        hits_.trait.push_back(lane_.trait);
        hits_.df.push_back(groups_.df());
        hits_.n.push_back(groups_.n());
        hits_.statistic.push_back(statistic_);
        hits_.neg_log10_p.push_back(neg_log10_p_);
    }

private:
    Trait trait_;
    Groups groups_;
    const double threshold_;
    Hits& hits_;
    Lane lane_{};
    double statistic_ = 0, neg_log10_p_ = 0;
};

// Visits a screen, and lists for each lane the patterns that may pass.
template <class Row>
class Candidates {
public:
    Candidates(const Ranks& ranks, const Plan& plan, double threshold)
        : ranks_(ranks), plan_(plan), limits_(plan.kinds.size()), patterns_(kLanes) {
        for (const Kind& kind : plan.kinds) {
            root_critical_.push_back(std::sqrt(chi_square_critical(threshold * kLn10, kind.df)));
        }
    }

    void start(const std::vector<Lane>& lanes) {
        lanes_ = &lanes;
        has_limits_.assign(plan_.kinds.size(), false);
        for (auto& patterns : patterns_) patterns.clear();
    }

    const std::vector<int32_t>& of(int lane) const { return patterns_[lane]; }

    template <class Between>
    KRUX_INLINE void operator()(int pattern, int kind, const Between& between) {
        if (!has_limits_[kind]) set_limits(kind);
        const FloatRow& limits = limits_[kind];
        Ints margins[kFloatVectors], all = ~Ints{};
        KRUX_FOR_EACH_VECTOR(v) all &= margins[v] = Ints(between(v, limits.vectors[v]));
        if (negative_lanes(~all)) list(pattern, margins);
    }

    void unscreened(int pattern) {
        for (size_t lane = 0; lane < lanes_->size(); ++lane) patterns_[lane].push_back(pattern);
    }

private:
    // Lists the lanes whose margin isn't negative, 64 at a time to spare the branch predictor.
    KRUX_NOINLINE void list(int pattern, const Ints* margins) {
        for (int first = 0; first < kLanes; first += 64) {
            uint64_t bits = 0;
            for (int lane = 0; lane < 64; lane += kFloatLanes) {
                bits |= uint64_t{negative_lanes(~margins[(first + lane) / kFloatLanes])} << lane;
            }
            for (; bits; bits &= bits - 1) patterns_[first + __builtin_ctzll(bits)].push_back(pattern);
        }
    }

    // Minus the sum of squares below which each lane surely fails.
    KRUX_NOINLINE void set_limits(int kind) {
        constexpr float kInfinity = std::numeric_limits<float>::infinity();
        for (int lane = 0; lane < kLanes; ++lane) {
            float limit = kInfinity;
            if (lane < static_cast<int>(lanes_->size())) {
                const Bound bound =
                    Screen<Row>::bound(ranks_, (*lanes_)[lane].trait, plan_.kinds[kind].missing);
                const double root = (root_critical_[kind] - bound.slack) / bound.gain;
                limit = root > 0 ? static_cast<float>(root * root) : -kInfinity;
            }
            limits_[kind].set(lane, -limit);
        }
        has_limits_[kind] = true;
    }

    const Ranks& ranks_;
    const Plan& plan_;
    const std::vector<Lane>* lanes_ = nullptr;
    std::vector<double> root_critical_;
    std::vector<FloatRow> limits_;
    std::vector<uint8_t> has_limits_;
    std::vector<std::vector<int32_t>> patterns_;
};

// Lane `index` of the windows, each of which has its trait as it is and then under every permutation.
inline Lane lane_at(const std::vector<Window>& windows, Permutations permutations, size_t index) {
    const int round = static_cast<int>(index % (permutations.rows + 1));
    return {windows[index / (permutations.rows + 1)].trait, round ? permutations[round - 1] : nullptr};
}

template <class Row>
void scan_tiles(const Ranks& ranks, const Plan& plan, const std::vector<Window>& windows,
                Permutations permutations, double threshold, Collector& collector) {
    Screen<Row> screen(ranks, plan);
    Candidates<Row> candidates(ranks, plan, threshold);
    std::vector<Lane> lanes;
    const size_t passes = permutations.rows + 1, total = windows.size() * passes;
    for (size_t tile = 0; tile < total; tile += kLanes) {
        int first = INT32_MAX, stop = 0;
        lanes.clear();
        for (size_t index = tile; index < std::min(total, tile + kLanes); ++index) {
            lanes.push_back(lane_at(windows, permutations, index));
            first = std::min(first, windows[index / passes].first);
            stop = std::max(stop, windows[index / passes].stop);
        }
        screen.load(lanes);
        candidates.start(lanes);
        const auto [first_pattern, stop_pattern] = plan.patterns_of(first, stop);
        screen.run(first_pattern, stop_pattern, candidates);

        for (size_t lane = 0; lane < lanes.size(); ++lane) {
            const Window& window = windows[(tile + lane) / passes];
            collector.select(lanes[lane]);
            for (const int pattern : candidates.of(static_cast<int>(lane))) {
                int marker = plan.patterns[pattern].marker;
                while (marker >= 0 && marker < window.first) marker = plan.next_alike[marker];
                if (marker < 0 || marker >= window.stop || !collector.passes(marker)) continue;
                for (; marker >= 0 && marker < window.stop; marker = plan.next_alike[marker])
                    collector.keep(marker);
            }
        }
    }
}

// The windows that hold a test, ordered so that a tile's lanes cover the same markers and are complete or
// not.
inline std::vector<Window> in_tile_order(const Ranks& ranks, const std::vector<Window>& windows) {
    std::vector<std::tuple<bool, int, int, int>> keys;
    for (const Window& window : windows) {
        const TraitSummary& trait = ranks.summary(window.trait);
        if (trait.sum_squares == 0 || window.first == window.stop) continue;
        keys.emplace_back(trait.present < ranks.samples(), window.first, window.stop, window.trait);
    }
    std::sort(keys.begin(), keys.end());
    std::vector<Window> ordered;
    for (const auto& [incomplete, first, stop, trait] : keys) ordered.push_back({trait, first, stop});
    return ordered;
}

// Bytes halve the cost of a row, but their looser bound sends more pairs to the exact routine.
inline bool bytes_pay(const Ranks& ranks, const Plan& plan, const std::vector<Window>& windows,
                      double threshold) {
    if (ranks.samples() > kMostByteSamples || plan.patterns.empty()) return false;
    const int missing = plan.patterns[plan.patterns.size() / 2].missing;
    const double root_critical = std::sqrt(2 * kLn10 * threshold);  // At two degrees of freedom.
    double candidates = 0;
    for (const Window& window : windows) {
        const double root =
            std::max(0.0, root_critical - Screen<ByteRow>::bound(ranks, window.trait, missing).slack);
        candidates += std::exp(-root * root / 2) / windows.size();
    }
    const double candidate_cycles = missing ? 1000 : 400, saved_cycles_a_row = 1.0 / kVectorBytes;
    return candidates * candidate_cycles < saved_cycles_a_row * plan.rows.size() / plan.patterns.size();
}

inline Hits scan(const Ranks& ranks, Calls calls, const std::vector<Window>& all_windows,
                 Permutations permutations, double threshold) {
    const Markers markers(calls);
    Hits hits;
    hits.tests = count_tests(ranks, markers, all_windows);
    const std::vector<Window> windows = in_tile_order(ranks, all_windows);
    Collector collector(ranks, markers, threshold, hits);
    if (windows.empty()) return hits;

    const size_t passes = permutations.rows + 1;
    double pairs = 0;
    for (const Window& window : windows) pairs += window.stop - window.first;
    const double lanes = pairs * passes / markers.count();
    // With half the pairs passing, or few lanes for each marker, a screen costs more than it saves.
    if (threshold < 0.3 || lanes < 6) {
        for (size_t index = 0; index < windows.size() * passes; ++index) {
            collector.select(lane_at(windows, permutations, index));
            for (int marker = windows[index / passes].first; marker < windows[index / passes].stop;
                 ++marker) {
                if (collector.passes(marker)) collector.keep(marker);
            }
        }
        return hits;
    }

    const bool wide = needs_words(ranks, windows),
               starts_anywhere = pairs < 0.9 * markers.count() * windows.size();
    const Plan plan = Planner(markers, ranks, wide, lanes / kLanes, starts_anywhere).make();
    const auto tiles = wide                                         ? scan_tiles<WordRow>
                       : bytes_pay(ranks, plan, windows, threshold) ? scan_tiles<ByteRow>
                                                                    : scan_tiles<ShortRow>;
    tiles(ranks, plan, windows, permutations, threshold, collector);
    return hits;
}
