// Which builds of the kernels this machine runs.
#pragma once

#include <string>
#include <vector>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace atcfast {

// Narrowest first. The CPU must have the instructions, and the system must save their registers.
inline std::vector<std::string> instruction_sets() {
    std::vector<std::string> names{"portable"};
#if defined(__x86_64__)
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    constexpr unsigned kAvxRegisters = 0x06, kAvx512Registers = 0xe6;
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return names;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return names;
    if (has(saved, kAvxRegisters) && has(b, bit_AVX2)) names.push_back("avx2");
    if (has(saved, kAvx512Registers) && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL)) names.push_back("avx512");
#endif
    return names;
}

}  // namespace atcfast
