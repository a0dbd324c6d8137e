cmake_minimum_required(VERSION 3.22...4.1)
project(atcfast LANGUAGES CXX)

option(ATCFAST_WERROR "Treat warnings as errors" OFF)
option(ATCFAST_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(default_isas portable avx2 avx512)
else()
  set(default_isas portable)
endif()
set(ATCFAST_ISAS "${default_isas}" CACHE STRING "Instruction sets to build the kernels for")

if(MSVC)
  message(FATAL_ERROR "atcfast's kernels use the vector types of GCC and Clang; build with one of those")
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB kernel_sources CONFIGURE_DEPENDS csrc/sparse/*.cpp csrc/network/*.cpp csrc/opf/*.cpp csrc/sweep/*.cpp)
file(GLOB binding_sources CONFIGURE_DEPENDS csrc/bindings/*.cpp)

# The kernels spell out their vectors, so -O3 would add little but build time. The sampler does need it, and a
# sample must come out the same to the last bit on every CPU, with or without fused multiply-add.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set_source_files_properties(csrc/sweep/sampler.cpp PROPERTIES COMPILE_OPTIONS "-O3;-ffp-contract=off"
                            SKIP_PRECOMPILE_HEADERS ON)
set_source_files_properties(csrc/sparse/factor.cpp csrc/sparse/correction.cpp csrc/network/state.cpp
                            csrc/network/flow_table.cpp csrc/network/conditions.cpp csrc/opf/qp.cpp csrc/opf/controls.cpp
                            PROPERTIES COMPILE_OPTIONS -O3)
# The bindings are slow to compile and quick to run, so they share one unit without optimisation.
set_source_files_properties(${binding_sources} PROPERTIES UNITY_GROUP bindings)

set(flags_portable "")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512)

foreach(isa IN LISTS ATCFAST_ISAS)
  set(module _kernels_${isa})
  add_library(${module}_options INTERFACE)
  target_include_directories(${module}_options INTERFACE csrc atcfast/include)
  target_compile_options(${module}_options INTERFACE ${flags_${isa}} -fno-math-errno -Wall -Wextra -Wpedantic -Wshadow
                         $<$<BOOL:${ATCFAST_WERROR}>:-Werror>)
  if(ATCFAST_SANITIZE)
    target_compile_options(${module}_options INTERFACE -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all
                           -D_GLIBCXX_ASSERTIONS)
    target_link_options(${module}_options INTERFACE -fsanitize=address,undefined)
  endif()

  add_library(${module}_objects OBJECT ${kernel_sources})
  set_target_properties(${module}_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_link_libraries(${module}_objects PRIVATE ${module}_options)
  target_precompile_headers(${module}_objects PRIVATE <algorithm> <array> <chrono> <complex> <deque> <functional> <map>
                            <memory> <mutex> <optional> <span> <thread> <unordered_map> <vector> csrc/simd.hpp)

  pybind11_add_module(${module} NO_EXTRAS ${binding_sources})
  set_target_properties(${module} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  target_compile_definitions(${module} PRIVATE ATCFAST_MODULE=${module})
  target_compile_options(${module} PRIVATE -O0)
  target_link_libraries(${module} PRIVATE ${module}_objects ${module}_options Threads::Threads)
  install(TARGETS ${module} DESTINATION atcfast)
endforeach()
