// The largest -log10(p) in each window under each permutation, for gene-level nulls.
//
// The screen gives every pair an upper bound on its surprise, -ln(p). Only pairs whose upper bound is above
// the best found so far are computed exactly. Windows of the same trait share one pass of the screen.

// Follows the best marker of each lane through windows in order of their first marker.
template <class Screen>
class Leaders {
public:
    Leaders(Screen& screen, typename Screen::Pairs& pairs, const Plan& plan, const UpperBounds& upper_bounds)
        : screen_(screen), pairs_(pairs), plan_(plan), upper_bounds_(upper_bounds) {}

    void start(size_t lanes) { leaders_.assign(lanes, {}), searched_to_ = 0; }

    // Writes each lane's largest -log10(p), or NaN if it has no test.
    KRUX_NOINLINE void find(const Window& window, double* neg_log10_p) {
        // The last window's best, if it is in this one, still leads the markers that they share.
        FloatRow fresh;
        upper_bounds_.take_highest_of(std::max(searched_to_, window.first), window.stop, fresh);
        for (lane_ = 0; lane_ < static_cast<int>(leaders_.size()); ++lane_) {
            Leader& leader = leaders_[lane_];
            if (leader.marker < window.first || leader.marker >= window.stop) {
                leader = {};
                search_markers(window.first, window.stop);
            } else if (fresh.get(lane_) > leader.surprise) {
                search_markers(searched_to_, window.stop);
            }
            neg_log10_p[lane_] = leader.marker < 0 ? kNaN : leader.surprise / kLn10;
        }
        searched_to_ = window.stop;
    }

private:
    static constexpr int kBits = 4;
    static_assert(UpperBounds::kBlock == 1 << kBits);

    struct Leader {
        int marker = -1;
        double surprise = -1;
    };

    KRUX_NOINLINE void search_markers(int first, int stop) {
        const int marker = leaders_[lane_].marker;
        measured_.assign(1, marker < 0 ? -1 : plan_.pattern_of[marker]);
        first_ = first - upper_bounds_.first_marker(), last_ = stop - 1 - upper_bounds_.first_marker();
        screen_.select(lane_);
        for (int top = first_ >> 3 * kBits; top <= last_ >> 3 * kBits; ++top) search<2>(top);
    }

    // Goes through the children of a node, the highest upper bound first, since its exact value usually rules
    // out all the others.
    template <int kLevel>
    void search(int parent) {
        const int first = std::max(parent << kBits, first_ >> kLevel * kBits);
        const int count = std::min(((parent + 1) << kBits) - 1, last_ >> kLevel * kBits) - first + 1;
        // A bound is -1 or at least 0, so its bits order it. The lowest bits make way for the child's number.
        constexpr int32_t kLow = UpperBounds::kBlock - 1;
        int32_t keys[UpperBounds::kBlock], highest = -1, second = -1;
        for (int i = 0; i < count; ++i) {
            const float bound = upper_bounds_.at<kLevel>(first + i, lane_);
            keys[i] = (load<int32_t>(&bound) & ~kLow) | i;
            second = std::max(second, std::min(highest, keys[i])), highest = std::max(highest, keys[i]);
        }
        const auto may_lead = [&](int32_t key) {
            const int32_t rounded_up = key | kLow;
            return key >= 0 && load<float>(&rounded_up) > leaders_[lane_].surprise;
        };
        while (may_lead(highest)) {
            if constexpr (kLevel > 0) {
                search<kLevel - 1>(first + (highest & kLow));
            } else {
                challenge(upper_bounds_.first_marker() + first + (highest & kLow));
            }
            if (!may_lead(second)) return;
            highest = std::exchange(second, -1);
            for (int i = 0; i < count; ++i) second = std::max(second, keys[i] < highest ? keys[i] : -1);
        }
    }

    KRUX_NOINLINE void challenge(int marker) {
        const int pattern = plan_.pattern_of[marker];
        constexpr size_t kMostRemembered = 16;
        if (std::count(measured_.begin(), measured_.end(), pattern)) return;
        if (measured_.size() < kMostRemembered) measured_.push_back(pattern);
        if (!pairs_.measure(plan_.patterns[pattern].marker)) return;
        const double surprise = chi_square_surprise(pairs_.statistic(), pairs_.df());
        if (surprise > leaders_[lane_].surprise) leaders_[lane_] = {marker, surprise};
    }

    Screen& screen_;
    typename Screen::Pairs& pairs_;
    const Plan& plan_;
    const UpperBounds& upper_bounds_;
    std::vector<Leader> leaders_;
    std::vector<int> measured_;  // Some patterns that this search need not measure again.
    int lane_ = 0, searched_to_ = 0, first_ = 0, last_ = 0;
};

// For each trait, its windows that may hold a test, as (first marker, index) in order.
using WindowsByTrait = std::map<int, std::vector<std::pair<int, size_t>>>;

template <class Screen>
std::vector<double> best_with(const Traits& traits, Slice& slice, const std::vector<Window>& windows,
                              const WindowsByTrait& by_trait, Permutations permutations) {
    double screened = 0;  // A trait's windows share one pass over their markers.
    for (const auto& [trait, members] : by_trait)
        screened += windows[members.back().second].stop - members.front().first;
    const double tiles = std::max(1.0, screened / slice.markers().count()) * permutations.rows / kLanes;
    const Slice::Prepared prepared =
        slice.prepare(traits, Screen::longest_run(traits), tiles, by_trait.size() > 1);
    const Plan& plan = *prepared.plan;
    typename Screen::Pairs pairs(traits, slice.markers(), prepared.designs.get());
    Screen screen(traits, slice.markers(), plan, pairs);
    UpperBounds upper_bounds(plan);
    Leaders leaders(screen, pairs, plan, upper_bounds);
    std::vector<double> neg_log10_p(windows.size() * permutations.rows, kNaN);
    std::vector<Lane> lanes;
    for (const auto& entry : by_trait) {
        const auto& members = entry.second;
        std::vector<Window> own;
        for (const auto& member : members) own.push_back(windows[member.second]);
        upper_bounds.select(screen, entry.first, own);
        for (int tile = 0; tile < permutations.rows; tile += kLanes) {
            lanes.clear();
            for (int round = tile; round < std::min(permutations.rows, tile + kLanes); ++round) {
                lanes.push_back({entry.first, permutations[round]});
            }
            screen.load(lanes);
            leaders.start(lanes.size());
            upper_bounds.run(screen, [&](size_t i) {
                leaders.find(own[i], &neg_log10_p[members[i].second * permutations.rows + tile]);
            });
        }
    }
    return neg_log10_p;
}

// Windows × rounds, NaN where there is no test.
inline std::vector<double> best(const Traits& traits, AnySlice& slice, const std::vector<Window>& windows,
                                Permutations permutations) {
    WindowsByTrait by_trait;
    for (size_t index = 0; index < windows.size(); ++index) {
        const Window& window = windows[index];
        if (traits.varies(window.trait) && window.first < window.stop)
            by_trait[window.trait].emplace_back(window.first, index);
    }
    if (by_trait.empty()) return std::vector<double>(windows.size() * permutations.rows, kNaN);
    for (auto& entry : by_trait) std::sort(entry.second.begin(), entry.second.end());
    const bool wide = needs_words(traits, windows);
    const auto method =
        traits.is_adjusted()
            ? (wide ? best_with<AdjustedScreen<WordRow>> : best_with<AdjustedScreen<ShortRow>>)
            : (wide ? best_with<RankScreen<WordRow>> : best_with<RankScreen<ShortRow>>);
    return method(traits, static_cast<Slice&>(slice), windows, by_trait, permutations);
}
