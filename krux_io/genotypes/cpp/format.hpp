// Where a record's FORMAT puts the keys that the decoder reads.
#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "text.hpp"

namespace krux::vcf {

// A record that lacks the requested field is read from the first of these that it has.
enum class Field { GT, GP, PL, GL, DS, HDS, CN };
constexpr std::array<std::string_view, 7> kFieldNames{"GT", "GP", "PL", "GL", "DS", "HDS", "CN"};

// These forms of the first fields count only a sample's own alleles, which LAA lists.
constexpr std::array<std::string_view, 4> kLocalFieldNames{"LGT", "LGP", "LPL", "LGL"};

constexpr int kAbsent = -1;

// Empty where FORMAT lacks the key, or the sample has dropped its trailing fields.
inline std::string_view subfield(std::string_view cell, int index) {
    if (index == kAbsent) return {};
    for (; index > 0 && !cell.empty(); --index) take_until(cell, ':');
    return take_until(cell, ':');
}

class Format {
public:
    // Splitting a site renumbers GT but not LAA, so beside GT the local fields count only on request.
    explicit Format(std::string_view text = {}, bool wants_local = false) : text_(text) {
        const bool uses_local = wants_local || find("GT") == kAbsent;
        for (size_t field = 0; field < kFieldNames.size(); ++field) {
            indices_[field] = find(kFieldNames[field]);
            const bool may_be_local = uses_local && field < kLocalFieldNames.size();
            local_indices_[field] = may_be_local ? find(kLocalFieldNames[field]) : kAbsent;
        }
        depth = find("DP");
        allele_depths = find("AD") == kAbsent ? find("LAD") : find("AD");
        quality = find("GQ");
        local_alts = find("LAA");
        local_alleles = find("LA");
    }

    std::string_view text() const { return text_; }
    int index(Field field) const { return indices_[static_cast<size_t>(field)]; }
    int local_index(Field field) const { return local_indices_[static_cast<size_t>(field)]; }
    bool has(Field field) const { return index(field) != kAbsent || local_index(field) != kAbsent; }

    std::optional<Field> choose(Field requested) const {
        if (has(requested)) return requested;
        // plink2 leaves HDS off a record with no phased dosage, and GT off its uncertain calls.
        if (requested == Field::HDS && has(Field::DS)) return Field::DS;
        for (size_t field = 0; field < kFieldNames.size(); ++field) {
            if (has(static_cast<Field>(field))) return static_cast<Field>(field);
        }
        return std::nullopt;
    }

    int depth, allele_depths, quality, local_alts;
    int local_alleles;  // Hail's form of LAA, which lists REF too.

private:
    int find(std::string_view key) const {
        std::string_view rest = text_;
        for (int index = 0; !rest.empty(); ++index) {
            if (take_until(rest, ':') == key) return index;
        }
        return kAbsent;
    }

    std::string_view text_;
    std::array<int, kFieldNames.size()> indices_, local_indices_;
};

}  // namespace krux::vcf
