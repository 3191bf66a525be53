nanobind_add_module(_projections STABLE_ABI NOMINSIZE projections.cpp)
# Fused multiply-adds would make the last bit of a result depend on the processor.
target_compile_options(_projections PRIVATE -ffp-contract=off -fno-math-errno -Wall -Wextra)
install(TARGETS _projections LIBRARY DESTINATION krux_engine/stats/dense)
