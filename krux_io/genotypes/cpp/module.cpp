// Python's view of the VCF decoder. `_vcf_decoder.pyi` documents it.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>

#include <algorithm>

#include "records.hpp"
#include "samples.hpp"

namespace nb = nanobind;
using namespace nb::literals;
using namespace krux::vcf;

namespace {

using Indices = nb::ndarray<const int64_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

// Hands the vector's memory to NumPy.
template <typename Value>
nb::object to_array(std::vector<Value>&& values) {
    auto* owned = new std::vector<Value>(std::move(values));
    owned->reserve(1);  // NumPy wants an address even for no values.
    nb::capsule owner(owned, [](void* vector) noexcept { delete static_cast<std::vector<Value>*>(vector); });
    return nb::cast(nb::ndarray<nb::numpy, Value>(owned->data(), {owned->size()}, owner));
}

nb::tuple to_buffers(StringColumn&& column) {
    return nb::make_tuple(to_array(std::move(column.offsets)), to_array(std::move(column.bytes)));
}

std::vector<size_t> checked(const Indices& indices, size_t count) {
    std::vector<size_t> values(indices.data(), indices.data() + indices.size());
    if (std::any_of(values.begin(), values.end(), [&](size_t index) { return index >= count; })) {
        throw std::out_of_range("a row or sample index is out of range");
    }
    return values;
}

bool is_local(std::string_view name) {
    return std::count(kLocalFieldNames.begin(), kLocalFieldNames.end(), name) > 0;
}

Field field_named(std::string_view name) {
    if (is_local(name)) name.remove_prefix(1);
    const auto found = std::find(kFieldNames.begin(), kFieldNames.end(), name);
    if (found == kFieldNames.end()) throw std::invalid_argument("unknown VCF field");
    return static_cast<Field>(found - kFieldNames.begin());
}

template <typename Work>
auto without_gil(Work work) {
    nb::gil_scoped_release released;
    return work();
}

nb::dict to_dict(const Remarks& remarks) {
    nb::dict result;
    result["phred_gp"] = remarks.phred_gp;
    result["record_without_field"] = remarks.record_without_field;
    result["sample_without_field"] = remarks.sample_without_field;
    result["copy_numbers_for_calls"] = remarks.copy_numbers_for_calls;
    result["copy_number_without_call"] = remarks.copy_number_without_call;
    result["dot_as_haploid"] = remarks.dot_as_haploid;
    result["dot_as_diploid"] = remarks.dot_as_diploid;
    result["record_without_depth"] = remarks.record_without_depth;
    result["record_without_quality"] = remarks.record_without_quality;
    return result;
}

nb::dict to_dict(Genotypes&& genotypes) {
    nb::list tables;
    for (GroupTable& table : genotypes.tables) {
        tables.append(nb::make_tuple(table.row, table.names, to_array(std::move(table.dosages))));
    }
    nb::dict result;
    result["calls"] = to_array(std::move(genotypes.calls));
    result["dosages"] = to_array(std::move(genotypes.dosages));
    result["probabilities"] = to_array(std::move(genotypes.probabilities));
    result["groups"] = genotypes.groups;
    result["tables"] = tables;
    result["remarks"] = to_dict(genotypes.remarks);
    return result;
}

class Block {
public:
    explicit Block(nb::bytes text) : text_(std::move(text)) {
        const std::string_view view(text_.c_str(), text_.size());
        records_ = without_gil([&] { return split_records(view); });
    }

    nb::tuple variants() const {
        Variants found = list_variants(records_);
        return nb::make_tuple(to_buffers(std::move(found.id)), to_buffers(std::move(found.chrom)),
                              to_array(std::move(found.pos)), to_buffers(std::move(found.ref)),
                              to_buffers(std::move(found.alt)));
    }

    nb::tuple filters() const { return to_buffers(list_column(records_, &Record::filter)); }
    nb::tuple infos() const { return to_buffers(list_column(records_, &Record::info)); }
    nb::tuple formats() const { return to_buffers(list_column(records_, &Record::format)); }

    bool are_all_small(size_t longest_ref) const {
        return std::all_of(records_.begin(), records_.end(), [&](const Record& record) {
            return record.ref.size() <= longest_ref && record.alt.find('<') == record.alt.npos &&
                   record.info.find("SVTYPE=") == record.info.npos;
        });
    }

    nb::dict decode(const Indices& rows, const Indices& samples, size_t file_samples, std::string_view field,
                    bool dosages, bool probabilities, double min_depth, double min_quality,
                    bool dot_is_haploid) const {
        if (file_samples == 0) throw std::invalid_argument("a VCF needs samples");
        const Request request{file_samples,       checked(samples, file_samples),
                              field_named(field), dosages,
                              probabilities,      min_depth,
                              min_quality,        is_local(field),
                              dot_is_haploid};
        std::vector<const Record*> chosen;
        for (const size_t row : checked(rows, records_.size())) chosen.push_back(&records_[row]);
        return to_dict(without_gil([&] { return decode_samples(chosen, request); }));
    }

private:
    nb::bytes text_;  // The records point into it.
    std::vector<Record> records_;
};

void translate_fault(const std::exception_ptr& thrown, void* type) {
    try {
        std::rethrow_exception(thrown);
    } catch (const Fault& fault) {
        PyErr_SetObject(static_cast<PyObject*>(type),
                        nb::make_tuple(fault.what(), fault.offset, fault.sample).ptr());
    }
}

}  // namespace

NB_MODULE(_vcf_decoder, module) {
    PyObject* fault = PyErr_NewException("krux_io.genotypes._vcf_decoder.Fault", PyExc_ValueError, nullptr);
    module.attr("Fault") = nb::handle(fault);
    nb::register_exception_translator(translate_fault, fault);

    nb::class_<Block>(module, "Block")
        .def(nb::init<nb::bytes>(), "text"_a)
        .def("variants", &Block::variants)
        .def("filters", &Block::filters)
        .def("infos", &Block::infos)
        .def("formats", &Block::formats)
        .def("are_all_small", &Block::are_all_small, "longest_ref"_a)
        .def("decode", &Block::decode, "rows"_a, "samples"_a, "file_samples"_a, "field"_a, "dosages"_a,
             "probabilities"_a, "min_depth"_a, "min_quality"_a, "dot_is_haploid"_a = false);
}
