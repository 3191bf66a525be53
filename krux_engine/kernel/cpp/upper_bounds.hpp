// Upper bounds on the surprise, -ln(p), of one trait's lanes at every marker, in a tree for finding the
// highest.

// Visits a screen, and keeps the upper bounds. All lanes are the same trait.
class UpperBounds {
public:
    static constexpr int kBlock = 16;  // Markers under one summary bound, and blocks under one of theirs.

    explicit UpperBounds(const Plan& plan) : plan_(plan) {}

    // For a trait's windows, in the order in which they will be searched.
    template <class Screen>
    void select(const Screen& screen, int trait, const std::vector<Window>& windows) {
        cover(windows);
        // With two or more df the surprise is at most H/2. With one it is concave in H, so it lies under its
        // tangent, which touches here near a typical window's best and also lies above H/2.
        constexpr double kTouch = 10;
        const double height = chi_square_surprise(kTouch, 1);
        const double hazard = std::exp(height - kTouch / 2) / std::sqrt(2 * 3.141592653589793 * kTouch);
        lines_.clear();
        for (const Kind& kind : screen.kinds()) {
            const Bound bound = screen.bound(trait, kind);
            const double root_slope = std::sqrt(kind.df == 1 ? hazard : 0.5);
            const double intercept = kind.df == 1 ? height - hazard * kTouch : 0;
            lines_.push_back({float(std::pow(bound.gain * root_slope, 2)), float(bound.slack * root_slope),
                              float(intercept)});
        }
    }

    // Calls `search(i)` for each window in turn, as soon as its bounds are known and while they are in cache.
    template <class Screen>
    void run(Screen& screen, std::function<void(size_t)> search) {
        next_block_ = next_window_ = 0, search_ = std::move(search);
        screen.run(first_pattern_, stop_pattern_, *this);
        reached(stop_pattern_);
    }

    template <class Between>
    KRUX_INLINE void operator()(int pattern, int kind, const Between& between) {
        const Line line = lines_[kind];
        const Floats intercept = broadcast(line.intercept), slope = broadcast(line.slope);
        FloatRow& upper_bounds = patterns_[pattern & ring_mask_];
        if (line.slack > 0) {
            KRUX_FOR_EACH_VECTOR(v) {
                const Floats root = square_root(maximum(between(v, Floats{}) * slope, Floats{})) + line.slack;
                upper_bounds.vectors[v] = multiply_add(root, root, intercept);
            }
        } else {
            KRUX_FOR_EACH_VECTOR(v) {
                upper_bounds.vectors[v] = multiply_add(between(v, -Floats{}), slope, intercept);
            }
        }
    }

    void unscreened(int pattern) { fill(patterns_[pattern & ring_mask_], std::numeric_limits<float>::max()); }
    void untestable(int pattern) { fill(patterns_[pattern & ring_mask_], -1); }

    KRUX_NOINLINE void reached(int pattern) {
        while (next_block_ < blocks_.size() && block_stops_[next_block_] <= pattern) {
            const size_t block = next_block_++;
            const int32_t* rows = block_patterns_.data() + block_starts_[block];
            take_highest(blocks_[block], block_starts_[block + 1] - block_starts_[block],
                         [&](int i) -> const FloatRow& { return patterns_[rows[i] & ring_mask_]; });
            if (next_block_ % kBlock && next_block_ < blocks_.size()) continue;
            take_highest(spans_[block / kBlock], static_cast<int>(block % kBlock + 1),
                         [&](int i) -> const FloatRow& { return blocks_[block - i]; });
            while (next_window_ < last_blocks_.size() && last_blocks_[next_window_] <= block)
                search_(next_window_++);
        }
    }

    // A bound on the markers first, ..., stop - 1, from the blocks that hold them.
    void take_highest_of(int first, int stop, FloatRow& highest) const {
        const int block = (first - first_marker_) / kBlock, last = (stop - 1 - first_marker_) / kBlock;
        take_highest(highest, first < stop ? last - block + 1 : 0,
                     [&](int i) -> const FloatRow& { return blocks_[block + i]; });
    }

    int first_marker() const { return first_marker_; }

    // Level 0 is markers, counted from the first. Each level above has a bound for `kBlock` of the one below.
    template <int kLevel>
    float at(int index, int lane) const {
        if (kLevel > 0) return (kLevel == 1 ? blocks_ : spans_)[index].get(lane);
        const int pattern = plan_.pattern_of[first_marker_ + index];
        return pattern < 0 ? -1 : patterns_[pattern & ring_mask_].get(lane);
    }

private:
    // The upper bound is (sqrt(slope * B) + slack)^2 + intercept.
    struct Line {
        float slope, slack, intercept;
    };

    static void fill(FloatRow& row, float value) {
        for (Floats& vector : row.vectors) vector = broadcast(value);
    }

    template <class Rows>
    static void take_highest(FloatRow& highest, int count, Rows row) {
        constexpr int kHeld = 8;  // As many as stay in registers.
        for (int first = 0; first < kFloatVectors; first += kHeld) {
            Floats held[kHeld];
            for (Floats& vector : held) vector = broadcast(-1);
            for (int i = 0; i < count; ++i) {
                for (int v = 0; v < kHeld; ++v) held[v] = maximum(held[v], row(i).vectors[first + v]);
            }
            for (int v = 0; v < kHeld; ++v) highest.vectors[first + v] = held[v];
        }
    }

    // Lists each block's distinct patterns.
    void cover(const std::vector<Window>& windows) {
        int stop = 0;
        for (const Window& window : windows) stop = std::max(stop, window.stop);
        first_marker_ = windows.front().first;
        std::tie(first_pattern_, stop_pattern_) = plan_.patterns_of(first_marker_, stop);
        block_patterns_.clear(), block_stops_.clear(), block_starts_.assign(1, 0);
        for (int start = first_marker_, reach = 0; start < stop; start += kBlock) {
            for (int marker = start; marker < std::min(stop, start + kBlock); ++marker) {
                const int pattern = plan_.pattern_of[marker];
                const auto listed = block_patterns_.begin() + block_starts_.back();
                if (pattern >= 0 && !std::count(listed, block_patterns_.end(), pattern))
                    block_patterns_.push_back(pattern);
                reach = std::max(reach, pattern + 1);
            }
            block_starts_.push_back(static_cast<int>(block_patterns_.size())), block_stops_.push_back(reach);
        }
        blocks_.resize(block_stops_.size()), spans_.resize((blocks_.size() + kBlock - 1) / kBlock);
        size_ring(windows);
    }

    // The patterns' bounds live in a ring. It must hold a window's first until that window is searched, which
    // is after the batch that completes its last span, and those of the windows before it.
    void size_ring(const std::vector<Window>& windows) {
        int longest = 1;
        size_t last_block = 0;
        last_blocks_.clear();
        for (const Window& window : windows) {
            const size_t own_last = (window.stop - 1 - first_marker_) / kBlock | (kBlock - 1);
            last_blocks_.push_back(last_block = std::min(std::max(last_block, own_last), blocks_.size() - 1));
            const int written = std::min(stop_pattern_, plan_.stop_of_batch(block_stops_[last_block] - 1));
            longest = std::max(longest, written - plan_.patterns_of(window.first, window.stop).first);
        }
        for (ring_mask_ = 0; ring_mask_ + 1 < longest;) ring_mask_ = 2 * ring_mask_ + 1;
        patterns_.resize(std::max<size_t>(patterns_.size(), ring_mask_ + 1));
    }

    const Plan& plan_;
    int first_marker_ = 0, first_pattern_ = 0, stop_pattern_ = 0, ring_mask_ = 0;
    std::vector<Line> lines_;
    std::vector<FloatRow> patterns_, blocks_, spans_;
    std::vector<int32_t> block_patterns_, block_starts_, block_stops_;
    std::vector<size_t> last_blocks_;  // For each window, the block after which it is searched.
    size_t next_block_ = 0, next_window_ = 0;
    std::function<void(size_t)> search_;
};
