# NOMINSIZE keeps -O3, without which the loop over calls is not vectorised.
nanobind_add_module(_vcf_decoder STABLE_ABI NOMINSIZE module.cpp groups.cpp record_reader.cpp records.cpp samples.cpp)
install(TARGETS _vcf_decoder LIBRARY DESTINATION krux_io/genotypes)
