#include "record_reader.hpp"

#include <numeric>
#include <optional>

#include "ordinary_calls.hpp"
#include "text.hpp"

namespace krux::vcf {
namespace {

// How far rounding may carry a probability or a dosage past its bounds.
constexpr double kSlack = 0.01;

// Of two or more probabilities one is at most 1/2, which is 3.01 on the phred scale.
constexpr double kLeastPhredPeak = 2.5;

// A caller's prior may overrule the likelihoods, but hardly by a factor of a thousand.
constexpr double kLog10Contradiction = 3;

bool is_separator(char c) { return c == '/' || c == '|'; }

bool is_stated(std::string_view text) { return text.find_first_not_of(".,") != text.npos; }

size_t count_alleles(std::string_view call) {
    return std::min<size_t>(1 + std::count_if(call.begin() + 1, call.end(), is_separator), kMaxPloidy);
}

Fault not_a_call(std::string_view text, bool is_local) {
    return Fault((is_local ? "LGT is " : "GT is ") + quoted(text) + ", but a call such as 0/1 was expected");
}

Fault bad_values(Field field, std::string_view text, const std::string& expected) {
    return Fault(std::string(kFieldNames[static_cast<size_t>(field)]) + " is " + quoted(text) + ", but " +
                 expected + " were expected");
}

// A sample without the value is not below any limit.
bool is_below(double limit, const char* key, std::string_view text) {
    if (text.empty()) return false;
    const std::optional<double> value = parse_number(text);
    if (!value) throw Fault(key + (" is " + quoted(text)) + ", but a number was expected");
    return *value < limit;
}

}  // namespace

Fault wrong_sample_count(const Record& record, size_t expected) {
    const auto found = 1 + std::count(record.samples.begin(), record.samples.end(), '\t');
    if (static_cast<size_t>(found) == expected)
        return Fault("a sample's column is empty, but '.' was expected");
    return Fault("the line has " + std::to_string(found) + " sample columns, but the header names " +
                 std::to_string(expected));
}

RecordReader::RecordReader(const Request& request)
    : calls(request.file_samples),
      dosages(request.dosages ? request.file_samples : 0),
      chances_of(request.probabilities ? request.file_samples : 0),
      request_(request) {}

template <typename Visit>
void RecordReader::for_each_cell(Visit visit) {
    std::string_view rest = record_->samples;
    for (size_t sample = 0; sample < calls.size(); ++sample) {
        const std::string_view cell = take_until(rest, '\t');
        if (cell.empty()) throw wrong_sample_count(*record_, calls.size());
        try {
            visit(sample, cell);
        } catch (Fault& fault) {
            fault.sample = static_cast<int64_t>(sample);
            throw;
        }
    }
    if (!rest.empty()) throw wrong_sample_count(*record_, calls.size());
}

void RecordReader::read(const Record& record) {
    record_ = &record;
    if (record.format != format_.text()) format_ = Format(record.format, request_.wants_local);
    groups.reset(record.alleles);
    chances.clear();
    const std::optional<Field> field = format_.choose(request_.field);
    const bool is_ds_for_hds = request_.field == Field::HDS && field == Field::DS;
    remarks.record_without_field |= field != request_.field && !is_ds_for_hds;
    if (field)
        read_field(*field);
    else
        for_each_cell([&](size_t sample, std::string_view) { set_certain(sample, kMissing); });
    if (field != Field::CN && format_.has(Field::CN)) consider_copy_numbers();
    if (request_.min_depth > 0 || request_.min_quality > 0) mask_poor_calls();
}

void RecordReader::read_field(Field field) {
    switch (field) {
        case Field::GT:
            read_calls();
            return take_calls_as_certain(true);
        case Field::CN:
            if (!read_copy_numbers()) read_in_place_of_copy_numbers();
            return;
        case Field::DS:
        case Field::HDS:
            read_dosages(field);
            return take_calls_as_certain(false);
        default:
            return read_probabilities(field);
    }
}

void RecordReader::mask_poor_calls() {
    const int depth = request_.min_depth > 0 ? format_.depth : kAbsent;
    const int quality = request_.min_quality > 0 ? format_.quality : kAbsent;
    bool lacks_depth = request_.min_depth > 0, lacks_quality = request_.min_quality > 0;
    for_each_cell([&](size_t sample, std::string_view cell) {
        const std::string_view dp = subfield(cell, depth), gq = subfield(cell, quality);
        lacks_depth = lacks_depth && !is_stated(dp);
        lacks_quality = lacks_quality && !is_stated(gq);
        if (is_below(request_.min_depth, "DP", dp) || is_below(request_.min_quality, "GQ", gq))
            set_certain(sample, kMissing);
    });
    remarks.record_without_depth |= lacks_depth;
    remarks.record_without_quality |= lacks_quality;
}

void RecordReader::set_certain(size_t sample, Code code) {
    calls[sample] = code;
    if (request_.dosages) dosages[sample] = code == kMissing ? kNaN : groups.dosage(code);
    if (!request_.probabilities) return;
    const size_t first = chances.size();
    if (code != kMissing) chances.push_back({code, 1.0});
    chances_of[sample] = {first, chances.size()};
}

void RecordReader::take_calls_as_certain(bool for_dosages_too) {
    for (size_t sample = 0; for_dosages_too && sample < dosages.size(); ++sample) {
        dosages[sample] = calls[sample] == kMissing ? kNaN : groups.dosage(calls[sample]);
    }
    for (size_t sample = 0; sample < chances_of.size(); ++sample) {
        const size_t first = chances.size();
        if (calls[sample] != kMissing) chances.push_back({calls[sample], 1.0});
        chances_of[sample] = {first, chances.size()};
    }
}

// plink2 leaves DS and GP off the calls that are certain, and some callers leave PL off their 0/0.
void RecordReader::fall_back_on_call(size_t sample, std::string_view cell) {
    set_certain(sample, call_of(cell));
    remarks.sample_without_field |= calls[sample] != kMissing;
}

// Calls

void RecordReader::read_calls() {
    const std::string_view text = record_->samples;
    const bool may_be_ordinary = format_.index(Field::GT) == 0 && record_->alleles > 1;
    if (may_be_ordinary && text.size() + 1 == 4 * calls.size()) {
        const size_t last = calls.size() - 1;
        char final_call[4] = {text[4 * last], text[4 * last + 1], text[4 * last + 2], '\t'};
        if (read_ordinary_calls(text.data(), last, calls.data()) &&
            read_ordinary_calls(final_call, 1, &calls[last])) {
            return;
        }
    }
    if (may_be_ordinary && read_leading_calls(text, calls.size(), words_, calls.data())) return;
    for_each_cell([&](size_t sample, std::string_view cell) {
        int32_t code = kNotOrdinary;
        if (may_be_ordinary && cell.size() >= 4) code = ordinary_code(load_word(cell.data()), ':');
        calls[sample] = code == kNotOrdinary ? call_of(cell) : static_cast<Code>(code);
    });
}

inline std::string_view RecordReader::call_text(std::string_view cell) const {
    const int index = format_.index(Field::GT);
    return subfield(cell, index == kAbsent ? format_.local_index(Field::GT) : index);
}

Code RecordReader::call_of(std::string_view cell) {
    const bool is_local = format_.index(Field::GT) == kAbsent;
    const std::string_view text = call_text(cell);
    if (text.empty()) return kMissing;
    if (is_local) parse_local_alleles(cell);
    return parse_call(text, is_local);
}

Code RecordReader::parse_call(std::string_view text, bool is_local) {
    genotype_.clear();
    // VCF 4.4 may put a separator before the first allele.
    size_t at = is_separator(text.front()) ? 1 : 0;
    while (true) {
        if (genotype_.size() == kMaxPloidy) {
            throw Fault("GT has more than " + std::to_string(kMaxPloidy) + " alleles, which is the limit");
        }
        genotype_.push_back(parse_allele(text, at, is_local));
        if (at == text.size()) break;
        if (!is_separator(text[at++])) throw not_a_call(text, is_local);
    }
    std::sort(genotype_.begin(), genotype_.end());
    return genotype_.front() == kMissing ? kMissing : groups.code(genotype_);
}

inline int RecordReader::parse_allele(std::string_view text, size_t& at, bool is_local) const {
    if (at < text.size() && text[at] == '.') {
        ++at;
        return kMissing;
    }
    if (at == text.size() || !is_digit(text[at])) throw not_a_call(text, is_local);
    const int64_t alleles = is_local ? static_cast<int64_t>(local_alleles_.size()) : record_->alleles;
    int64_t allele = 0;
    for (; at < text.size() && is_digit(text[at]); ++at) {
        allele = 10 * allele + (text[at] - '0');
        if (allele >= alleles) throw unknown_allele(text, is_local);
    }
    return is_local ? local_alleles_[allele] : static_cast<int>(allele);
}

Fault RecordReader::unknown_allele(std::string_view text, bool is_local) const {
    if (is_local) {
        return Fault("LGT is " + quoted(text) + ", but LAA lists " +
                     std::to_string(local_alleles_.size() - 1) +
                     " of the ALT alleles, so no higher allele index was expected");
    }
    return Fault("GT is " + quoted(text) + ", but ALT is " + quoted(record_->alt) +
                 ", so no allele index above " + std::to_string(record_->alleles - 1) + " was expected");
}

// Fills `local_alleles_` with REF, and then the sample's own ALT alleles.
void RecordReader::parse_local_alleles(std::string_view cell) {
    const bool lists_ref = format_.local_alts == kAbsent;
    if (lists_ref && format_.local_alleles == kAbsent)
        throw Fault(
            "FORMAT has a field of local alleles, such as LGT or LPL, but no LAA to say which they are");
    const std::string_view text = subfield(cell, lists_ref ? format_.local_alleles : format_.local_alts);
    std::string_view rest = text == "." ? "" : text;
    bool is_sound = !lists_ref || rest.empty() || take_until(rest, ',') == "0";
    local_alleles_.assign(1, 0);
    while (is_sound && !rest.empty()) {
        const double allele = parse_number(take_until(rest, ',')).value_or(kNaN);
        is_sound = allele >= 1 && allele < record_->alleles && allele == std::floor(allele) &&
                   local_alleles_.size() < kMaxGroups &&
                   !std::count(local_alleles_.begin(), local_alleles_.end(), allele);
        if (is_sound) local_alleles_.push_back(static_cast<int>(allele));
    }
    if (!is_sound) {
        throw Fault((lists_ref ? "LA is " : "LAA is ") + quoted(text) + ", but " +
                    (lists_ref ? "0 and " : "") + "distinct allele indices from 1 to " +
                    std::to_string(record_->alleles - 1) + " were expected");
    }
}

// Copy numbers

// Says whether any sample has one.
bool RecordReader::read_copy_numbers() {
    groups.reset_to_copy_numbers();
    bool has_any = false;
    for_each_cell([&](size_t sample, std::string_view cell) {
        const std::string_view text = subfield(cell, format_.index(Field::CN));
        if (!parse_values(text, Field::CN) || values_.front() == -1) return set_certain(sample, kMissing);
        has_any = true;
        const double copies = values_.front(), nearest = std::round(copies);
        if (values_.size() > 1 || copies < 0 || nearest >= kMaxGroups)
            throw bad_values(Field::CN, text, "single numbers from 0 to " + std::to_string(kMaxGroups - 1));
        set_certain(sample, nearest - copies == 0.5 ? kMissing : static_cast<Code>(nearest));
        if (request_.dosages) dosages[sample] = copies;
    });
    return has_any;
}

// Copy numbers and calls can't share a marker's groups, so only a whole record falls back on another field.
void RecordReader::read_in_place_of_copy_numbers() {
    const Field other = *format_.choose(Field::GT);
    if (other == Field::CN) return;
    remarks.record_without_field = true;
    groups.reset(record_->alleles);
    read_field(other);
}

bool RecordReader::has_genotype(size_t sample) const {
    return calls[sample] != kMissing || (request_.dosages && !std::isnan(dosages[sample])) ||
           (request_.probabilities && !chances_of[sample].empty());
}

// Callers leave GT empty where they can't tell how the copies are shared between the chromosomes.
void RecordReader::consider_copy_numbers() {
    bool has_call = false, has_only_copies = false;
    for_each_cell([&](size_t sample, std::string_view cell) {
        const std::string_view text = subfield(cell, format_.index(Field::CN));
        has_call |= has_genotype(sample);
        has_only_copies |= !has_genotype(sample) && !text.empty() && is_digit(text.front());
    });
    if (!has_only_copies) return;
    (has_call ? remarks.copy_number_without_call : remarks.copy_numbers_for_calls) = true;
    if (!has_call) read_copy_numbers();
}

// Fills `values_`, and says whether all are present.
bool RecordReader::parse_values(std::string_view text, Field field) {
    values_.clear();
    bool complete = !text.empty() && text.back() != ',';
    for (std::string_view rest = text; !rest.empty();) {
        const std::optional<double> value = parse_number(take_until(rest, ','));
        if (!value) throw bad_values(field, text, "numbers");
        if (values_.size() == kMaxGroups) throw bad_values(field, text, "fewer values");
        complete &= !std::isnan(*value);
        values_.push_back(*value);
    }
    return complete;
}

// Dosages

// DS counts alleles, so GT must say how many a sample has. Some tools put haploids on the diploid scale,
// which shows as a haploid with more than one.
void RecordReader::read_dosages(Field field) {
    bool haploids_are_doubled = false;
    ploidy_of_dot_ = 0;
    const auto read_cell = [&](size_t sample, std::string_view cell) {
        // plink2 gives HDS only for the dosages that are phased, and DS for the rest.
        if (field == Field::HDS && read_haploid_dosages(sample, cell)) return;
        const std::string_view text = subfield(cell, format_.index(Field::DS));
        if (!parse_values(text, Field::DS)) return fall_back_on_call(sample, cell);
        if (values_.front() == -1) return set_certain(sample, kMissing);
        const double total = total_dosage(text);
        size_t ploidy = ploidy_of(cell);
        haploids_are_doubled |= ploidy == 1 && total > 1 + kSlack;
        if (ploidy == 1 && haploids_are_doubled) ploidy = 2;
        if (total > static_cast<double>(ploidy) + kSlack)
            throw bad_values(Field::DS, text, "dosages from 0 to " + std::to_string(ploidy));
        store_dosage(sample, total, ploidy);
    };
    for_each_cell(read_cell);
    if (haploids_are_doubled) for_each_cell(read_cell);
}

inline size_t RecordReader::ploidy_of(std::string_view cell) {
    const std::string_view call = call_text(cell);
    if (call.empty()) return 2;
    if (call != ".") return count_alleles(call);
    if (!ploidy_of_dot_) ploidy_of_dot_ = find_ploidy_of_dot();
    return ploidy_of_dot_;
}

// plink2 writes "." for an uncertain haploid and "./." for a diploid. Other tools write "." for either.
size_t RecordReader::find_ploidy_of_dot() {
    bool shows_ploidy = false;
    for (std::string_view rest = record_->samples; !rest.empty();) {
        const std::string_view cell = take_until(rest, '\t'), call = call_text(cell);
        if (call == ".") {
            double total = 0;
            for (auto values = subfield(cell, format_.index(Field::DS)); !values.empty();)
                total += parse_number(take_until(values, ',')).value_or(0);
            if (total > 1 + kSlack) return 2;
        } else if (!call.empty()) {
            shows_ploidy |= count_alleles(call) == 1 || call.find('.') != call.npos;
        }
    }
    if (request_.dot_is_haploid) return 1;
    (shows_ploidy ? remarks.dot_as_haploid : remarks.dot_as_diploid) = true;
    return shows_ploidy ? 1 : 2;
}

inline double RecordReader::total_dosage(std::string_view text) const {
    const size_t alts = std::max(record_->alleles - 1, 1);
    if (values_.size() != alts) throw bad_values(Field::DS, text, "as many values as ALT alleles");
    if (*std::min_element(values_.begin(), values_.end()) < -kSlack) {
        throw bad_values(Field::DS, text, "dosages from 0 up");
    }
    return std::accumulate(values_.begin(), values_.end(), 0.0);
}

// HDS has a value for each haplotype. Says whether the sample has them.
bool RecordReader::read_haploid_dosages(size_t sample, std::string_view cell) {
    const std::string_view text = subfield(cell, format_.index(Field::HDS));
    if (!parse_values(text, Field::HDS)) return false;
    if (record_->alleles > 2)
        throw Fault("HDS is given for several ALT alleles, but is defined only for one");
    const auto [lowest, highest] = std::minmax_element(values_.begin(), values_.end());
    const size_t ploidy = values_.size();
    if (*lowest < -kSlack || *highest > 1 + kSlack || ploidy > kMaxPloidy)
        throw bad_values(Field::HDS, text, "dosages from 0 to 1, one for each haplotype,");
    // Rounded, so that decimals which add up to half-way do so here too.
    values_.assign(1, std::round(std::accumulate(values_.begin(), values_.end(), 0.0) * 1e9) / 1e9);
    store_dosage(sample, values_.front(), ploidy);
    return true;
}

inline void RecordReader::store_dosage(size_t sample, double total, size_t ploidy) {
    calls[sample] = nearest_call(ploidy);
    if (request_.dosages) dosages[sample] = std::clamp(total * (2 / static_cast<double>(ploidy)), 0.0, 2.0);
}

inline Code RecordReader::nearest_call(size_t ploidy) {
    genotype_.assign(ploidy, 0);
    size_t free = ploidy;
    for (size_t alt = values_.size(); alt > 0; --alt) {
        const double dosage = values_[alt - 1];
        const auto copies = static_cast<size_t>(dosage + 0.5);
        if (dosage == static_cast<double>(copies) - 0.5 || copies > free) return kMissing;
        free -= copies;
        std::fill_n(genotype_.begin() + free, copies, static_cast<int>(alt));
    }
    return groups.code(genotype_);
}

// Probabilities

void RecordReader::read_probabilities(Field field) {
    saw_phred_gp_ = saw_plain_gp_ = false;
    const int index = format_.index(field), local_index = format_.local_index(field);
    const std::vector<Code>* listed = nullptr;
    int64_t support = 0;
    for_each_cell([&](size_t sample, std::string_view cell) {
        std::string_view text = subfield(cell, index);
        const bool is_local = !parse_values(text, field);
        if (is_local && !parse_values(text = subfield(cell, local_index), field)) {
            // Likelihoods come from reads, so a sample with no reads has none, whatever its GT says.
            const bool is_unread = field != Field::GP && !may_have_reads(cell);
            return is_unread ? set_certain(sample, kMissing) : fall_back_on_call(sample, cell);
        }
        const Scale scale = find_scale(field, text);
        if (scale == Scale::Empty) return set_certain(sample, kMissing);
        if (is_local) parse_local_alleles(cell);
        if (!is_local && (!listed || listed->size() != values_.size()))
            listed = &groups.listed(values_.size());
        const std::vector<Code>& codes = is_local ? groups.listed(values_.size(), local_alleles_) : *listed;
        calls[sample] = most_probable(codes);
        if (is_local && format_.index(Field::GT) != kAbsent) support += support_for_call(cell, codes, scale);
        if (request_.dosages || request_.probabilities) store_probabilities(sample, codes, scale);
    });
    if (support < 0) {
        throw Fault(std::string(kLocalFieldNames[static_cast<size_t>(field)]) +
                    " contradicts GT in most carriers, as when a site was split and LAA was not renumbered");
    }
    remarks.phred_gp |= saw_phred_gp_;
}

// By the first that the sample states of DP, AD and GQ. One that states none has no reads, unless the record
// has none of those keys.
bool RecordReader::may_have_reads(std::string_view cell) const {
    bool has_key = false;
    for (const int index : {format_.depth, format_.allele_depths, format_.quality}) {
        const std::string_view text = subfield(cell, index);
        if (is_stated(text)) return text.find_first_of("123456789") != text.npos;
        has_key |= index != kAbsent;
    }
    return !has_key;
}

// 1 if a sample's local values bear out an ALT allele in its GT, and -1 if they all but rule its GT out.
int RecordReader::support_for_call(std::string_view cell, const std::vector<Code>& codes, Scale scale) {
    const Code call = call_of(cell);
    if (call == kMissing) return 0;
    const auto found = std::find(codes.begin(), codes.end(), call);
    if (found == codes.end())
        throw Fault("GT is " + quoted(call_text(cell)) +
                    ", but the sample's local alleles can't make that call");
    const double own = values_[found - codes.begin()],
                 best = *std::max_element(values_.begin(), values_.end());
    const double shortfall = scale == Scale::Log10 ? best - own : std::log10(best / own);
    return shortfall >= kLog10Contradiction ? -1 : call != 0;
}

// Also turns phred values into logarithms, so that on either scale the largest value is the most probable.
inline RecordReader::Scale RecordReader::find_scale(Field field, std::string_view text) {
    const Scale scale = field == Field::GP ? find_gp_scale(text) : Scale::Log10;
    if (scale != Scale::Log10) return scale;
    if (field != Field::GL)
        std::for_each(values_.begin(), values_.end(), [](double& value) { value /= -10; });
    return std::isfinite(*std::max_element(values_.begin(), values_.end())) ? scale : Scale::Empty;
}

inline RecordReader::Scale RecordReader::find_gp_scale(std::string_view text) {
    const auto [lowest, highest] = std::minmax_element(values_.begin(), values_.end());
    if (*lowest == 0 && *highest == 0) return Scale::Empty;
    const bool is_phred = *highest >= kLeastPhredPeak;
    (is_phred ? saw_phred_gp_ : saw_plain_gp_) = true;
    if (*lowest < 0 || (!is_phred && *highest > 1 + kSlack) || (saw_phred_gp_ && saw_plain_gp_)) {
        throw bad_values(Field::GP, text,
                         "either probabilities from 0 to 1 or phred values, for all samples,");
    }
    return is_phred ? Scale::Log10 : Scale::Plain;
}

inline Code RecordReader::most_probable(const std::vector<Code>& codes) const {
    const auto best = std::max_element(values_.begin(), values_.end());
    const bool is_tied = std::find(best + 1, values_.end(), *best) != values_.end();
    return is_tied ? kMissing : codes[best - values_.begin()];
}

inline void RecordReader::store_probabilities(size_t sample, const std::vector<Code>& codes, Scale scale) {
    if (scale == Scale::Log10) {
        const double best = *std::max_element(values_.begin(), values_.end());
        for (double& value : values_) value = std::pow(10.0, value - best);
    }
    const double total = std::accumulate(values_.begin(), values_.end(), 0.0);
    const size_t first = chances.size();
    double dosage = 0;
    for (size_t at = 0; at < codes.size(); ++at) {
        const double probability = values_[at] / total;
        dosage += probability * groups.dosage(codes[at]);
        if (request_.probabilities && probability > 0) chances.push_back({codes[at], probability});
    }
    if (request_.dosages) dosages[sample] = dosage;
    if (request_.probabilities) chances_of[sample] = {first, chances.size()};
}

}  // namespace krux::vcf
