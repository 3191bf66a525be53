// The largest -log10(p) in each window under each permutation, for gene-level nulls.
//
// The screen gives every pair an upper bound on its surprise, -ln(p). Only pairs whose upper bound is above
// the best found so far are computed exactly. Windows of the same trait share one pass of the screen.

// Visits a screen, and keeps the upper bounds. All lanes are the same trait.
class UpperBounds {
public:
    static constexpr int kBlock = 32;  // Markers under one summary upper bound.

    UpperBounds(const Ranks& ranks, const Plan& plan)
        : ranks_(ranks),
          plan_(plan),
          patterns_(plan.patterns.size()),
          blocks_(plan.pattern_of.size() / kBlock + 1) {}

    template <class Row>
    void select(int trait) {
        // With two or more df the surprise is at most H/2. With one it is concave in H, so it lies under its
        // tangent, which touches here near a typical window's best and also lies above H/2.
        constexpr double kTouch = 10;
        const double height = chi_square_surprise(kTouch, 1);
        const double hazard = std::exp(height - kTouch / 2) / std::sqrt(2 * 3.141592653589793 * kTouch);
        lines_.clear();
        for (const Kind& kind : plan_.kinds) {
            const Bound bound = Screen<Row>::bound(ranks_, trait, kind.missing);
            const double root_slope = std::sqrt(kind.df == 1 ? hazard : 0.5);
            const double intercept = kind.df == 1 ? height - hazard * kTouch : 0;
            lines_.push_back({float(std::pow(bound.gain * root_slope, 2)), float(bound.slack * root_slope),
                              float(intercept)});
        }
    }

    template <class Between>
    KRUX_INLINE void operator()(int pattern, int kind, const Between& between) {
        const Line line = lines_[kind];
        const Floats intercept = broadcast(line.intercept);
        FloatRow& upper_bounds = patterns_[pattern];
        KRUX_FOR_EACH_VECTOR(v) {
            Floats upper_bound = between(v, Floats{}) * line.slope;
            if (line.slack > 0) {
                const Floats root = square_root(maximum(upper_bound, Floats{})) + line.slack;
                upper_bound = root * root;
            }
            upper_bounds.vectors[v] = upper_bound + intercept;
        }
    }

    void unscreened(int pattern) {
        for (Floats& vector : patterns_[pattern].vectors)
            vector = broadcast(std::numeric_limits<float>::max());
    }

    void summarise_blocks(int first, int stop) {
        for (int block = first / kBlock; block * kBlock < stop; ++block) {
            FloatRow highest{};
            for (int marker = std::max(first, block * kBlock); marker < std::min(stop, (block + 1) * kBlock);
                 ++marker) {
                if (plan_.pattern_of[marker] < 0) continue;
                const FloatRow& row = patterns_[plan_.pattern_of[marker]];
                for (int v = 0; v < kFloatVectors; ++v)
                    highest.vectors[v] = maximum(highest.vectors[v], row.vectors[v]);
            }
            blocks_[block] = highest;
        }
    }

    float of_block(int block, int lane) const { return blocks_[block].get(lane); }
    float of_pattern(int pattern, int lane) const { return pattern < 0 ? -1 : patterns_[pattern].get(lane); }

private:
    // The upper bound is (sqrt(slope * B) + slack)^2 + intercept.
    struct Line {
        float slope, slack, intercept;
    };

    const Ranks& ranks_;
    const Plan& plan_;
    std::vector<Line> lines_;
    std::vector<FloatRow> patterns_, blocks_;
};

// Follows the best marker of one lane through windows in order of their first marker.
class Leader {
public:
    Leader(const Ranks& ranks, const Markers& markers, const Plan& plan, const UpperBounds& upper_bounds)
        : plan_(plan), upper_bounds_(upper_bounds), trait_(ranks), groups_(markers) {}

    void select(int lane, const Lane& source) {
        lane_ = lane;
        trait_.select(source.trait, source.permutation);
        marker_ = -1, searched_to_ = 0;
    }

    // The window's largest -log10(p), or NaN if it has no test.
    double best_in(const Window& window) {
        if (marker_ >= window.first && marker_ < window.stop) {
            search(searched_to_, window.stop);  // The last window's best still leads the markers they share.
        } else {
            marker_ = -1, surprise_ = -1;
            search(window.first, window.stop);
        }
        searched_to_ = window.stop;
        return marker_ < 0 ? kNaN : surprise_ / kLn10;
    }

private:
    void search(int first, int stop) {
        if (first >= stop) return;
        const int first_block = first / UpperBounds::kBlock, last_block = (stop - 1) / UpperBounds::kBlock;
        int top = first_block;
        float highest = -1;
        for (int block = first_block; block <= last_block; ++block) {
            const float upper_bound = upper_bounds_.of_block(block, lane_);
            if (upper_bound > highest) highest = upper_bound, top = block;
        }
        if (highest <= surprise_) return;
        search_block(top, first, stop);
        for (int block = first_block; block <= last_block; ++block) {
            if (block != top && upper_bounds_.of_block(block, lane_) > surprise_)
                search_block(block, first, stop);
        }
    }

    // Highest upper bound first, since its exact value usually rules out all the others.
    void search_block(int block, int first, int stop) {
        first = std::max(first, block * UpperBounds::kBlock);
        const int count = std::min(stop, (block + 1) * UpperBounds::kBlock) - first;
        const int32_t* patterns = &plan_.pattern_of[first];
        float upper_bounds[UpperBounds::kBlock];
        for (int i = 0; i < count; ++i) upper_bounds[i] = upper_bounds_.of_pattern(patterns[i], lane_);
        for (;;) {
            const int top =
                static_cast<int>(std::max_element(upper_bounds, upper_bounds + count) - upper_bounds);
            if (upper_bounds[top] <= surprise_) return;
            challenge(first + top);
            for (int i = 0; i < count; ++i)
                upper_bounds[i] = patterns[i] == patterns[top] ? -1 : upper_bounds[i];
        }
    }

    void challenge(int marker) {
        if (marker_ >= 0 && plan_.pattern_of[marker] == plan_.pattern_of[marker_]) return;
        if (!groups_.measure(trait_, marker)) return;
        const double surprise = chi_square_surprise(groups_.statistic(), groups_.df());
        if (surprise > surprise_) surprise_ = surprise, marker_ = marker;
    }

    const Plan& plan_;
    const UpperBounds& upper_bounds_;
    Trait trait_;
    Groups groups_;
    int lane_ = 0, marker_ = -1, searched_to_ = 0;
    double surprise_ = -1;
};

// For each trait, its windows that may hold a test, as (first marker, index) in order.
using WindowsByTrait = std::map<int, std::vector<std::pair<int, size_t>>>;

template <class Row>
std::vector<double> best_of_tiles(const Ranks& ranks, const Markers& markers, const Plan& plan,
                                  const std::vector<Window>& windows, const WindowsByTrait& by_trait,
                                  Permutations permutations) {
    std::vector<double> neg_log10_p(windows.size() * permutations.rows, kNaN);
    Screen<Row> screen(ranks, plan);
    UpperBounds upper_bounds(ranks, plan);
    Leader leader(ranks, markers, plan, upper_bounds);
    std::vector<Lane> lanes;
    for (const auto& [trait, members] : by_trait) {
        int stop = 0;
        for (const auto& member : members) stop = std::max(stop, windows[member.second].stop);
        const int first = members.front().first;
        const auto [first_pattern, stop_pattern] = plan.patterns_of(first, stop);
        upper_bounds.select<Row>(trait);
        for (int tile = 0; tile < permutations.rows; tile += kLanes) {
            lanes.clear();
            for (int round = tile; round < std::min(permutations.rows, tile + kLanes); ++round) {
                lanes.push_back({trait, permutations[round]});
            }
            screen.load(lanes);
            screen.run(first_pattern, stop_pattern, upper_bounds);
            upper_bounds.summarise_blocks(first, stop);
            for (int lane = 0; lane < static_cast<int>(lanes.size()); ++lane) {
                leader.select(lane, lanes[lane]);
                for (const auto& member : members) {
                    neg_log10_p[member.second * permutations.rows + tile + lane] =
                        leader.best_in(windows[member.second]);
                }
            }
        }
    }
    return neg_log10_p;
}

// Windows × rounds, NaN where there is no test.
inline std::vector<double> best(const Ranks& ranks, Calls calls, const std::vector<Window>& windows,
                                Permutations permutations) {
    WindowsByTrait by_trait;
    for (size_t index = 0; index < windows.size(); ++index) {
        const Window& window = windows[index];
        if (ranks.summary(window.trait).sum_squares > 0 && window.first < window.stop) {
            by_trait[window.trait].emplace_back(window.first, index);
        }
    }
    for (auto& entry : by_trait) std::sort(entry.second.begin(), entry.second.end());
    const Markers markers(calls);
    const double tiles = static_cast<double>(by_trait.size()) * permutations.rows / kLanes;
    const bool wide = needs_words(ranks, windows);
    const Plan plan = Planner(markers, ranks, wide, tiles, by_trait.size() > 1).make();
    return (wide ? best_of_tiles<WordRow> : best_of_tiles<ShortRow>)(ranks, markers, plan, windows, by_trait,
                                                                     permutations);
}
