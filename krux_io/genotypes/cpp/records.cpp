#include "records.hpp"

#include "text.hpp"

namespace krux::vcf {
namespace {

// Leaves room in Arrow's 32-bit offsets for the IDs that are made from other columns.
constexpr size_t kMaxBlockBytes = size_t{1} << 29;

int64_t parse_position(std::string_view text) {
    const double pos = parse_number(text).value_or(-1.0);
    if (!(pos >= 0 && pos < 1e15 && pos == std::floor(pos))) {
        throw Fault("POS is " + quoted(text) + ", but a whole number from 0 up was expected");
    }
    return static_cast<int64_t>(pos);
}

Record split_record(std::string_view line, size_t offset) {
    if (line.front() == '#')
        throw Fault("a header line stands among the records, as when files are joined by cat");
    std::string_view columns[9];
    for (int column = 0; column < 9; ++column) {
        columns[column] = take_until(line, '\t');
        if (line.empty()) {
            throw Fault("the line has " + std::to_string(column + 1) +
                        " tab-separated columns, but 9 and then the samples were expected");
        }
    }
    const auto& [chrom, pos, id, ref, alt, quality, filter, info, format] = columns;
    if (chrom.empty()) throw Fault("CHROM is empty");
    const int alts = alt == "." ? 0 : 1 + static_cast<int>(std::count(alt.begin(), alt.end(), ','));
    return {offset, parse_position(pos), 1 + alts, chrom, id, ref, alt, filter, info, format, line};
}

std::string_view without_trailing_space(std::string_view line) {
    return line.substr(0, line.find_last_not_of(" \t\r") + 1);
}

std::string made_id(const Record& record) {
    std::string id(record.chrom);
    id.append(":").append(std::to_string(record.pos)).append(":").append(record.ref);
    return id.append(":").append(record.alt);
}

}  // namespace

void StringColumn::append(std::string_view text) {
    bytes.insert(bytes.end(), text.begin(), text.end());
    offsets.push_back(static_cast<int32_t>(bytes.size()));
}

std::vector<Record> split_records(std::string_view block) {
    if (block.size() > kMaxBlockBytes) throw std::length_error("the block of VCF text is too large");
    std::vector<Record> records;
    for (std::string_view rest = block; !rest.empty();) {
        const size_t offset = block.size() - rest.size();
        const std::string_view line = without_trailing_space(take_until(rest, '\n'));
        try {
            if (!line.empty()) records.push_back(split_record(line, offset));
        } catch (Fault& fault) {
            fault.offset = offset;
            throw;
        }
    }
    return records;
}

Variants list_variants(const std::vector<Record>& records) {
    Variants variants;
    variants.pos.reserve(records.size());
    for (const Record& record : records) {
        if (record.id.empty() || record.id == ".")
            variants.id.append(made_id(record));
        else
            variants.id.append(record.id);
        variants.chrom.append(record.chrom);
        variants.ref.append(record.ref);
        variants.alt.append(record.alt);
        variants.pos.push_back(record.pos);
    }
    return variants;
}

StringColumn list_column(const std::vector<Record>& records, std::string_view Record::*column) {
    StringColumn texts;
    for (const Record& record : records) texts.append(record.*column);
    return texts;
}

}  // namespace krux::vcf
