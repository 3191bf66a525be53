// Carries out a plan on one tile: the sums of every set, for all lanes at once.

// Adds a run's rows to `total`, whose vectors stay in registers. Returns the rows of the next run.
template <class Row>
inline const uint16_t* add_rows(Row& total, const Row* tile, const Run& run, const uint16_t* rows) {
    constexpr int kVectors = sizeof(Row) / kVectorBytes;
    for (const uint16_t* stop = rows + run.added; rows != stop; ++rows) {
        const Row& row = tile[*rows];
        for (int v = 0; v < kVectors; ++v) total.vectors[v] += row.vectors[v];
    }
    for (const uint16_t* stop = rows + run.subtracted; rows != stop; ++rows) {
        const Row& row = tile[*rows];
        for (int v = 0; v < kVectors; ++v) total.vectors[v] -= row.vectors[v];
    }
    return rows;
}

// `Row` holds a sum. The rows that are added up have the same width, or 16 bits where sums need 32.
template <class Row>
class Sums {
public:
    static constexpr bool kWide = std::is_same_v<Row, WordRow>;
    using Term = std::conditional_t<kWide, ShortRow, Row>;
    using Cell = typename Term::Cell;

    explicit Sums(int samples) : tile_(samples), slots_(kSlots + 1) {}

    // Sets one sample's cells, in the order of position_of<Term>.
    void set_row(int sample, const Cell* cells) { std::memcpy(&tile_[sample], cells, sizeof(Term)); }

    // Sets one vector of a sample's lanes, in 16 bits. Those of a word must come in order.
    void set_cells(int sample, int vector, Ints cells) {
        Shorts& pair = tile_[sample].vectors[vector / 2];
        pair = Shorts(vector % 2 ? Words(pair) | Words(cells) << 16 : Words(cells) & 0xFFFF);
    }

    const Row& of(int set) const { return slots_[Plan::slot(set)]; }

    KRUX_NOINLINE void add_batch(const Plan& plan, int batch) {
        if constexpr (kWide) {
            add_wide(plan, plan.batches[batch], plan.batches[batch + 1]);
        } else {
            add_narrow(plan, plan.batches[batch], plan.batches[batch + 1]);
        }
    }

private:
    void add_narrow(const Plan& plan, const Batch& start, const Batch& stop) {
        constexpr int kVectors = sizeof(Row) / kVectorBytes;
        const uint16_t* rows = plan.rows.data() + start.first_row;
        const Term* tile = tile_.data();
        Row* slots = slots_.data();
        const Run* last = plan.runs.data() + stop.first_run;
        for (const Run* next = plan.runs.data() + start.first_run; next != last; ++next) {
            const Run run = *next;
            Row total;
            for (int v = 0; v < kVectors; ++v) total.vectors[v] = slots[run.parent].vectors[v];
            rows = add_rows(total, tile, run, rows);
            for (int v = 0; v < kVectors; ++v) slots[run.slot].vectors[v] = total.vectors[v];
        }
    }

    // Runs come block by block, so a set's parent is whole only after the last of them.
    void add_wide(const Plan& plan, const Batch& start, const Batch& stop) {
        Row* slots = slots_.data();
        for (int set = start.first_set; set < stop.first_set; ++set) slots[Plan::slot(set)] = Row{};
        const uint16_t* rows = plan.rows.data() + start.first_row;
        for (size_t i = start.first_run; i < stop.first_run; ++i) {
            const Run& run = plan.runs[i];
            Term total{};
            rows = add_rows(total, &tile_[run.block], run, rows);
            Row& sum = slots[run.slot];
#pragma GCC unroll 16
            for (int v = 0; v < kFloatVectors; ++v) sum.vectors[v] += Words(raised(total, v) >> 16);
        }
        for (int set = start.first_set; set < stop.first_set; ++set) {
            const Row& parent = slots[plan.parents[set]];
            for (int v = 0; v < kFloatVectors; ++v) slots[Plan::slot(set)].vectors[v] += parent.vectors[v];
        }
    }

    std::vector<Term> tile_;  // A row for each sample.
    std::vector<Row> slots_;
};
