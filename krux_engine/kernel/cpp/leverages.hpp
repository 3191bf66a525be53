// How much of a marker's adjusted design a trait's absent samples can take with them, at most.
//
// The screen weighs sums by the design over all samples. Over a trait's own samples, each squared coordinate
// counts at most 1 / (1 - loss) times. docs/development/kernel.md derives it.

class Leverages {
public:
    Leverages(const Traits& traits, const Markers& markers, const Plan& plan, Designs& designs)
        : traits_(traits), markers_(markers), plan_(plan), designs_(designs), tables_(plan.batches.size()) {}

    void select(const std::vector<Lane>& lanes) {
        lane_traits_.clear();
        for (size_t lane = 0; lane < lanes.size(); ++lane) {
            if (lane == 0 || lanes[lane].trait != lanes[lane - 1].trait)
                lane_traits_.push_back(lanes[lane].trait);
            place_of_[lane] = static_cast<int>(lane_traits_.size()) - 1;
        }
        std::fill(place_of_.begin() + lanes.size(), place_of_.end(), 0);
    }

    // Finds the losses of a batch's directions, of which a pattern has as many as it has sets.
    KRUX_NOINLINE void weigh(int batch) {
        first_set_ = plan_.batches[batch].first_set;
        sets_ = (plan_.batches[batch + 1].first_set - first_set_ + kHalves - 1) / kHalves * kHalves;
        if (tables_[batch].empty()) tabulate(batch);
        losses_.resize(lane_traits_.size() * sets_);
        for (size_t place = 0; place < lane_traits_.size(); ++place)
            add_up(tables_[batch].data(), lane_traits_[place], losses_.data() + place * sets_);
    }

    // Writes 1 - loss for a direction, in each lane.
    void find_left(int set, FloatRow& left) const {
        const float* losses = &losses_[set - first_set_];
        float* lanes = reinterpret_cast<float*>(&left);
        for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = 1 - losses[place_of_[lane] * sets_];
    }

private:
    // The top half of a float, rounded up, which halves the tables.
    using Half = uint16_t;

    static constexpr int kHalves = 2 * kFloatLanes;

    // Halves that share a word belong to different vectors, so that widening needs no shuffle.
    static int column_of(int set) {
        return set - set % kHalves + set % kFloatLanes * 2 + set % kHalves / kFloatLanes;
    }

    void add_up(const Half* table, int trait, float* losses) const {
        const int absent = traits_.samples() - traits_.present(trait);
        const int32_t* samples = traits_.ranks.order(trait) + traits_.present(trait);
        const auto factor =
            static_cast<float>(traits_.gap_inflation[trait] * (1 + kSafety + absent * 0x1p-23));
        for (int set = 0; set < sets_; set += kHalves) {
            Floats low{}, high{};
            for (int i = 0; i < absent; ++i) {
                const auto words = load<Words>(table + static_cast<size_t>(samples[i]) * sets_ + set);
                low += Floats(words << 16), high += Floats(words & 0xFFFF0000);
            }
            store(losses + set, low * factor), store(losses + set + kFloatLanes, high * factor);
        }
    }

    // Samples × directions: the size of a sample's coordinate, times the sizes of all its pattern's together,
    // times the sample's weight.
    void tabulate(int batch) {
        const size_t samples = traits_.samples();
        for (size_t j = weights_.size(); j < samples; ++j) {
            const double* row = traits_.basis[static_cast<int>(j)];
            weights_.push_back(1 / std::max(1 - chained_dot(row, row, traits_.basis.columns), 1e-3));
        }
        std::vector<Half>& table = tables_[batch];
        table.resize(samples * sets_);
        for (int p = plan_.batches[batch].first_pattern; p < plan_.batches[batch + 1].first_pattern; ++p) {
            const Pattern& pattern = plan_.patterns[p];
            if (pattern.sets == 0) continue;
            const Design& design = designs_.of_all_samples(pattern.marker);
            directions_.resize(samples * design.sets);
            for (int set = 0; set < design.sets; ++set)
                find_direction(design, markers_.calls(pattern.marker), set);
            for (size_t j = 0; j < samples; ++j) {
                double together = 0;
                for (int set = 0; set < design.sets; ++set)
                    together += std::abs(directions_[set * samples + j]);
                together *= weights_[j];
                for (int set = 0; set < design.sets; ++set) {
                    const auto part = static_cast<float>(std::abs(directions_[set * samples + j]) * together);
                    table[j * sets_ + column_of(pattern.first_set - first_set_ + set)] =
                        static_cast<Half>((load<uint32_t>(&part) >> 16) + 1);
                }
            }
        }
    }

    // The set's indicator less its fit on the covariates and on the directions before it, at unit length.
    void find_direction(const Design& design, const int16_t* calls, int set) {
        const int samples = traits_.samples(), width = traits_.basis.columns;
        double* direction = &directions_[static_cast<size_t>(set) * samples];
        combine_rows(
            direction, samples, width, [&](int c) { return -design.products[set * width + c]; },
            [&](int c) { return traits_.basis_columns[c]; });
        for (int earlier = 0; earlier < set; ++earlier) {
            add_multiple(direction, &directions_[static_cast<size_t>(earlier) * samples],
                         -design.entry(set, earlier), samples);
        }
        const int code = design.codes[set];
        const double inverse = design.inverse(set);
        for (int j = 0; j < samples; ++j)
            direction[j] = (direction[j] + (std::max<int>(calls[j], -1) == code)) * inverse;
    }

    const Traits& traits_;
    const Markers& markers_;
    const Plan& plan_;
    Designs& designs_;
    std::vector<std::vector<Half>> tables_;  // For each batch.
    int first_set_ = 0, sets_ = 0;
    std::vector<int> lane_traits_;
    std::array<int, kLanes> place_of_{};  // Each lane's, in `lane_traits_`.
    std::vector<float> losses_;           // Those traits × the batch's directions.
    std::vector<double> weights_;         // As `sample_weights` in contract.py.
    std::vector<double> directions_;
};
