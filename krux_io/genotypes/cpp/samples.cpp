#include "samples.hpp"

#include "record_reader.hpp"

namespace krux::vcf {
namespace {

// Gathers the requested samples of each record. A marker's codes depend on nothing but those samples.
class BlockDecoder {
public:
    BlockDecoder(const Request& request, size_t rows) : request_(request), reader_(request), rows_(rows) {
        out_.calls.resize(rows * columns());
        if (request.dosages) out_.dosages.resize(rows * columns());
        if (request.probabilities) out_.probabilities.resize(rows * columns() * out_.groups);
    }

    void decode(size_t row, const Record& record) {
        reader_.read(record);
        gather(reader_.calls, out_.calls, row);
        if (request_.dosages) gather(reader_.dosages, out_.dosages, row);
        new_codes_ = {0, 1, 2};
        if (!reader_.groups.are_ordinary()) renumber(row);
        if (request_.probabilities) gather_probabilities(row);
    }

    Genotypes finish() {
        out_.remarks = reader_.remarks;
        return std::move(out_);
    }

private:
    size_t columns() const { return request_.samples.size(); }

    template <typename Value>
    void gather(const std::vector<Value>& from, std::vector<Value>& to, size_t row) const {
        Value* next = to.data() + row * columns();
        const Value* values = from.data();
#pragma GCC unroll 8
        for (const size_t sample : request_.samples) *next++ = values[sample];
    }

    template <typename Visit>
    void for_each_chance(size_t sample, Visit visit) const {
        const auto [first, stop] = reader_.chances_of[sample];
        std::for_each(reader_.chances.begin() + first, reader_.chances.begin() + stop, visit);
    }

    std::vector<bool> used_codes() const {
        std::vector<bool> used(reader_.groups.size());
        for (const size_t sample : request_.samples) {
            if (reader_.calls[sample] != kMissing) used[reader_.calls[sample]] = true;
            if (request_.probabilities)
                for_each_chance(sample, [&](auto chance) { used[chance.code] = true; });
        }
        return used;
    }

    void renumber(size_t row) {
        GroupTable table{row, "", {}};
        new_codes_.resize(reader_.groups.size());
        for (const Code code : reader_.groups.in_order(used_codes())) {
            new_codes_[code] = static_cast<Code>(table.dosages.size());
            table.names.append(table.names.empty() ? "" : ",").append(reader_.groups.name(code));
            table.dosages.push_back(reader_.groups.dosage(code));
        }
        for (size_t at = row * columns(); at < (row + 1) * columns(); ++at) {
            if (out_.calls[at] != kMissing) out_.calls[at] = new_codes_[out_.calls[at]];
        }
        if (table.dosages.size() > out_.groups) widen(table.dosages.size(), row);
        out_.tables.push_back(std::move(table));
    }

    void widen(size_t groups, size_t filled_rows) {
        if (request_.probabilities) {
            if (groups > kMaxProbabilityGroups) {
                throw Fault("the marker has probabilities for " + std::to_string(groups) +
                            " genotypes, but the limit is " + std::to_string(kMaxProbabilityGroups));
            }
            std::vector<double> wider(rows_ * columns() * groups);
            for (size_t cell = 0; cell < filled_rows * columns(); ++cell) {
                const double* old = &out_.probabilities[cell * out_.groups];
                if (std::isnan(*old))
                    std::fill_n(&wider[cell * groups], groups, kNaN);
                else
                    std::copy_n(old, out_.groups, &wider[cell * groups]);
            }
            out_.probabilities = std::move(wider);
        }
        out_.groups = groups;
    }

    void gather_probabilities(size_t row) {
        double* cell = out_.probabilities.data() + row * columns() * out_.groups;
        for (const size_t sample : request_.samples) {
            if (reader_.chances_of[sample].empty()) std::fill_n(cell, out_.groups, kNaN);
            for_each_chance(sample, [&](auto chance) { cell[new_codes_[chance.code]] = chance.probability; });
            cell += out_.groups;
        }
    }

    const Request& request_;
    RecordReader reader_;
    size_t rows_;
    std::vector<Code> new_codes_;
    Genotypes out_;
};

template <typename Visit>
void for_each_record(const std::vector<const Record*>& records, Visit visit) {
    for (size_t row = 0; row < records.size(); ++row) {
        try {
            visit(row, *records[row]);
        } catch (Fault& fault) {
            fault.offset = records[row]->offset;
            throw;
        }
    }
}

}  // namespace

Genotypes decode_samples(const std::vector<const Record*>& records, const Request& request) {
    // Short lines are refused before any room is made, so that memory is bounded by the text's size.
    for_each_record(records, [&](size_t, const Record& record) {
        if (record.samples.size() + 1 < 2 * request.file_samples)
            throw wrong_sample_count(record, request.file_samples);
    });
    BlockDecoder decoder(request, records.size());
    for_each_record(records, [&](size_t row, const Record& record) { decoder.decode(row, record); });
    return decoder.finish();
}

}  // namespace krux::vcf
