// A libFuzzer harness for the native VCF decoder. `vcf_decoder.sh` builds and runs it.
//
// The first two bytes of an input choose the request, and the rest is a block of records. Beyond what the
// sanitizers see, every answer must keep the promises of a marker slice.
#include <cmath>
#include <cstdlib>
#include <numeric>

#include "records.hpp"
#include "samples.hpp"

using namespace krux::vcf;

namespace {

void require(bool holds) {
    if (!holds) std::abort();
}

Request choose_request(uint8_t choice, uint8_t limits) {
    Request request{size_t{1} + (choice & 3),
                    {},
                    static_cast<Field>((choice >> 2 & 7) % kFieldNames.size()),
                    (choice & 32) != 0,
                    (choice & 64) != 0,
                    static_cast<double>(limits & 7),
                    static_cast<double>(limits >> 4 & 7),
                    (limits & 8) == 0,
                    (limits & 128) != 0};
    for (size_t sample = request.file_samples - (choice >> 7); sample > 0; --sample) {
        request.samples.push_back(sample - 1);
    }
    return request;
}

void check_promises(const Genotypes& genotypes, size_t rows, size_t columns) {
    require(genotypes.calls.size() == rows * columns && genotypes.groups <= kMaxGroups);
    std::vector<size_t> groups(rows, kOrdinaryGroups);
    std::vector<double> highest_dosage(rows, 2 + 1e-9);
    for (const GroupTable& table : genotypes.tables) {
        groups.at(table.row) = table.dosages.size();
        if (table.names.rfind("CN", 0) == 0) highest_dosage[table.row] = kMaxGroups;
    }
    for (size_t at = 0; at < genotypes.calls.size(); ++at) {
        require(genotypes.calls[at] >= kMissing &&
                genotypes.calls[at] < static_cast<int>(groups[at / columns]));
    }
    for (size_t at = 0; at < genotypes.dosages.size(); ++at) {
        const double dosage = genotypes.dosages[at];
        require(std::isnan(dosage) ? genotypes.calls[at] == kMissing
                                   : dosage >= 0 && dosage <= highest_dosage[at / columns]);
    }
    for (size_t at = 0; at < genotypes.probabilities.size(); at += genotypes.groups) {
        const double* cell = &genotypes.probabilities[at];
        const double total = std::accumulate(cell, cell + genotypes.groups, 0.0);
        require(std::isnan(total) ? genotypes.calls[at / genotypes.groups] == kMissing
                                  : std::abs(total - 1) < 1e-9);
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size < 2) return 0;
    const Request request = choose_request(data[0], data[1]);
    const std::string_view block(reinterpret_cast<const char*>(data) + 2, size - 2);
    try {
        const std::vector<Record> records = split_records(block);
        require(list_variants(records).pos.size() == records.size());
        require(list_column(records, &Record::info).offsets.size() == records.size() + 1);
        std::vector<const Record*> chosen;
        for (const Record& record : records) chosen.push_back(&record);
        check_promises(decode_samples(chosen, request), records.size(), request.samples.size());
    } catch (const Fault& fault) {
        require(fault.offset < block.size() && fault.sample < static_cast<int64_t>(request.file_samples));
        for (const char letter : std::string_view(fault.what())) require(letter >= ' ' && letter <= '~');
    }
    return 0;
}
